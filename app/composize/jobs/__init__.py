"""The store, and the scheduling of chunks on embedded or Celery workers."""

# What a computing process runs first. It is given by name, so that one can start before its parent
# has loaded the numerics.
COMPUTING = "composize.jobs.compute:prepare_to_compute"
