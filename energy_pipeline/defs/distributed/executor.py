"""Dagster's Celery executor, which here also repeats a step whose worker died, and warns of an idle queue."""

import json
import shlex
import time
import traceback
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import dagster as dg
from celery import Celery
from celery.exceptions import OperationalError, TaskRevokedError
from celery.result import AsyncResult
from dagster_celery.config import TASK_EXECUTE_PLAN_NAME
from dagster_celery.core_execution_loop import core_celery_execution_loop
from dagster_celery.executor import CeleryExecutor
from redis import RedisError

from energy_pipeline.defs.dagster_internals import (
    ExecuteStepArgs,
    RetryMode,
    SerializableErrorInfo,
    StepFailureData,
    StepRetryData,
)
from energy_pipeline.defs.distributed import servers
from energy_pipeline.defs.distributed.broker import Broker
from energy_pipeline.defs.distributed.origin import Origin
from energy_pipeline.defs.distributed.portable import portable_job
from energy_pipeline.defs.runs import LIVE_TAG
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project

MAX_ATTEMPTS = 3
WARN_EVERY_SECONDS = 600
URGENT, ORDINARY = 0, 6  # priorities in Redis: a live issue does not wait behind a backfill's batches


class Dispatcher(CeleryExecutor):
    def __init__(self, project: Project, months: dg.PartitionsDefinition) -> None:
        self.project, self.months, self.redis = project, months, Broker(project.home)
        self._warned_at: dict[str, float] = {}
        super().__init__(RetryMode.ENABLED, **self.redis.celery_arguments)

    def execute(self, plan_context: Any, execution_plan: Any) -> Iterator[dg.DagsterEvent]:
        self._job = portable_job(self.project, self.months, plan_context.job_name, plan_context.run_id)
        Origin.here().mark_shared_folders(self.project.home)
        with servers.explaining(servers.REDIS, RedisError, OperationalError):
            yield from core_celery_execution_loop(plan_context, execution_plan, self._submit)

    def _submit(
        self,
        app: Celery,
        context: Any,
        step: Any,
        queue: str,
        _priority: int,
        known: Any,
    ) -> "SentStep":
        job, task = context.reconstructable_job._replace(repository=self._job.repository), str(uuid.uuid4())
        arguments = ExecuteStepArgs(
            job_origin=job.get_python_origin(),
            run_id=context.run_id,
            step_keys_to_execute=[step.key],
            instance_ref=context.instance.get_ref(),
            retry_mode=self.retries.for_inner_plan(),
            known_state=known,
        )
        self.redis.issue_ticket(task)
        packed = json.loads(dg.serialize_value(arguments))
        result = app.send_task(
            TASK_EXECUTE_PLAN_NAME,
            kwargs={"execute_step_args_packed": packed, "executable_dict": job.to_dict()},
            headers={"run_origin": asdict(Origin.here()), "step_queue": queue, "step": step.key},
            task_id=task,
            queue=self.redis.name(queue),
            priority=URGENT if context.has_tag(LIVE_TAG) else ORDINARY,
        )
        return SentStep(
            self, context, step, queue, known.get_retry_state().get_attempt_count(step.key) + 1, result
        )

    def warn_if_unserved(self, context: Any, queue: str) -> None:
        due = queue not in self._warned_at or time.monotonic() > self._warned_at[queue] + WARN_EVERY_SECONDS
        if due and not self.redis.is_attended(queue):
            self._warned_at[queue] = time.monotonic()
            command = ["worker", self.project.site.file, "--home", self.project.home, "--queue", queue]
            context.log.warning(
                f"No worker serves the {queue} queue, so the run waits. Start one with  "
                f"energy-pipeline {shlex.join(map(str, command))}"
            )


@dataclass
class SentStep:
    """Stands in for Celery's result in Dagster's loop, which would wait for a lost step for ever."""

    dispatcher: Dispatcher
    context: Any
    step: Any
    queue: str
    attempt: int
    result: AsyncResult
    revoked: bool = False

    def revoke(self) -> None:
        """A step that has begun runs to its end, but the run does not wait for it."""
        self.dispatcher.redis.redeem_ticket(self.result.id)
        self.revoked = True

    def ready(self) -> bool:
        if self.dispatcher.redis.renew_ticket(self.result.id):
            self.dispatcher.warn_if_unserved(self.context, self.queue)
            return False
        return self.revoked or not self.dispatcher.redis.is_attended(self.result.id)

    def get(self) -> list[str]:
        """The step's events, serialized."""
        if self.revoked:
            raise TaskRevokedError
        if not self.result.ready():
            return [dg.serialize_value(self._lost())]
        try:
            return self.result.get()
        except InputError as error:
            return [dg.serialize_value(self._failed(_plain(str(error))))]
        except Exception as error:  # in the worker, but outside the step
            info = SerializableErrorInfo(
                f"{error}\n", traceback.format_tb(error.__traceback__), type(error).__name__
            )
            return [dg.serialize_value(self._failed(info))]
        finally:
            self.result.forget()

    def _lost(self) -> dg.DagsterEvent:
        lost = f"A worker of the {self.queue} queue was lost during {self.step.key}"
        if self.attempt >= MAX_ATTEMPTS:
            remedy = "See in the workers' logs whether they ran out of memory."
            return self._failed(_plain(f"{lost}, {self.attempt} times over. {remedy}"))
        self.context.log.warning(f"{lost}. The step will be repeated.")
        return dg.DagsterEvent.step_retry_event(self.context.for_step(self.step), StepRetryData(_plain(lost)))

    def _failed(self, error: SerializableErrorInfo) -> dg.DagsterEvent:
        failure = StepFailureData(error, user_failure_data=None)
        return dg.DagsterEvent.step_failure_event(self.context.for_step(self.step), failure)


def _plain(message: str) -> SerializableErrorInfo:
    return SerializableErrorInfo(message, stack=[], cls_name=InputError.__name__)
