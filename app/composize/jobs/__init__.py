"""The store, and the scheduling of chunks on embedded or Celery workers."""
