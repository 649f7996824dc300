"""Which workers take a step when the site runs on several machines. On one machine it has no effect."""

from typing import Any

QUEUE_TAG = "dagster-celery/queue"

# Keyword arguments of `dg.op`, for steps that never open the warehouse and are safe to run twice.
FITTING: dict[str, Any] = {"tags": {QUEUE_TAG: "fitting"}}
GPU: dict[str, Any] = {"tags": {QUEUE_TAG: "gpu"}}
