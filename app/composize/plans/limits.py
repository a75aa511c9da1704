"""Limits on the size of a job. Each is far above what planning a real trial needs."""

MAX_N = 1_000_000
MAX_SIMULATIONS = 100_000
MAX_GRID_SIZES = 25
MAX_EVENTS_PER_PATIENT = 200
MAX_SWEEP_VALUES = 25
MAX_SWEEP_CELLS = 225
MAX_SCENARIOS = 25
MAX_LEVELS = 12
MAX_LOOKS = 6
MAX_ACCRUAL_PERIODS = 60
MAX_HIERARCHY_PATIENTS = 100_000
MAX_MODEL_TERMS = 30

# Work is counted in seconds of one core, estimated from the inputs rather than timed, so that
# the same inputs are treated alike on every machine.
MAX_JOB_SECONDS = 3600
# A check at a size that was not known on submission runs fewer trials rather than pass this. It
# grows in proportion for users who ask for more than the default number of trials.
CHECK_SECONDS = 120
STRESS_SECONDS = 450  # the same for one method's trials under all of a stress test's scenarios
FEWEST_CHECK_TRIALS = 200


def too_much_work(seconds: float) -> str:
    """A message if that many seconds of one core is past the limit for a job."""
    if seconds <= MAX_JOB_SECONDS:
        return ""
    return (
        f"This is about {seconds / 60:,.0f} minutes of computing, and the limit on total work for "
        f"one job is {MAX_JOB_SECONDS // 60}. Ask for less."
    )
