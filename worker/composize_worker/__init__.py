"""The Celery worker. Start it with `composize worker`."""
