"""Each kind of job: its inputs, its result and its plan."""
