"""All that is imported from Dagster's private modules. Check these first when upgrading Dagster."""

# To report a failure without a traceback, and a lost worker as a retry.
from dagster._core.execution.plan.objects import StepFailureData, StepRetryData

# To extend dagster-celery's executor, whose own arguments these are.
from dagster._core.execution.retries import RetryMode

# A class that dagster.yaml names as `instance_class` has to supply the default storage itself.
from dagster._core.instance.ref import InstanceRef

# To prune the ticks at which a sensor had nothing to do.
from dagster._core.scheduler.instigation import TickStatus

# Resolving definitions asks the instance that Dagster last remembered, which may have been closed.
from dagster._core.storage.defs_state.base import set_defs_state_storage

# Deleting a run leaves the results of its checks behind.
from dagster._core.storage.event_log.schema import AssetCheckExecutionsTable

# See event_storage.py, which also replaces this class's method `_connect`.
from dagster._core.storage.event_log.sqlite.sqlite_event_log import (
    SQLITE_BUSY_TIMEOUT_SECONDS,
    SqliteEventLogStorage,
)
from dagster._grpc.types import ExecuteStepArgs
from dagster._utils.error import SerializableErrorInfo

__all__ = [
    "SQLITE_BUSY_TIMEOUT_SECONDS",
    "AssetCheckExecutionsTable",
    "ExecuteStepArgs",
    "InstanceRef",
    "RetryMode",
    "SerializableErrorInfo",
    "SqliteEventLogStorage",
    "StepFailureData",
    "StepRetryData",
    "TickStatus",
    "set_defs_state_storage",
]
