"""Which workers take a step when the site runs on several machines. On one machine it has no effect."""

from typing import Any

QUEUE_TAG = "dagster-celery/queue"
WAREHOUSE = "warehouse"  # takes every step that names no other queue

# Keyword arguments of `dg.op`, for steps that use only the shared folders, and are safe to run twice at once.
FITTING: dict[str, Any] = {"tags": {QUEUE_TAG: "fitting"}}
GPU: dict[str, Any] = {"tags": {QUEUE_TAG: "gpu"}}
