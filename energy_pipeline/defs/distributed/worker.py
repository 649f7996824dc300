"""A process that takes steps from some queues, one at a time."""

import logging
import os
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from celery import Task, bootsteps, signals
from celery.exceptions import Ignore
from dagster_celery.make_app import make_app
from dagster_celery.tasks import create_task
from redis.client import PubSub

from energy_pipeline.defs.distributed.broker import Broker
from energy_pipeline.defs.distributed.origin import Origin
from energy_pipeline.errors import InputError

log = logging.getLogger(__name__)


def serve(home: Path, queues: Sequence[str]) -> None:
    """Until SIGTERM, after which it finishes its step."""
    broker = Broker(home)
    app = make_app(broker.celery_arguments)
    create_task(app, base=StepTask, broker=broker, home=home, throws=(InputError,))
    app.steps["consumer"].add(_presence(broker, queues))
    signals.setup_logging.connect(lambda **_: None, weak=False)  # or else Celery prints each line again
    # Celery's other pools fork, which TensorFlow does not survive, and their processes may have no children.
    app.Worker(
        pool_cls="solo",
        concurrency=1,
        hostname=f"{'+'.join(queues)}-{os.getpid()}@{socket.gethostname()}",
        queues=[broker.name(queue) for queue in queues],
        quiet=True,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
    ).start()


class StepTask(Task):
    """Around dagster-celery's task: the worker's side of the tickets."""

    broker: Broker
    home: Path
    _attending: PubSub

    def before_start(self, task_id: str, *_: Any) -> None:
        self._attending = self.broker.attend(task_id)
        if not self.broker.redeem_ticket(task_id):
            self._attending.close()
            raise Ignore
        log.info("Step %s", self.request.step)
        Origin(**self.request.run_origin).check_worker(Origin.here(), self.home, self.request.step_queue)

    def after_return(self, *_: Any) -> None:
        """By now the result is stored."""
        self._attending.close()


def _presence(broker: Broker, queues: Sequence[str]) -> type:
    class Presence(bootsteps.StartStopStep):
        """Shows that the queues are served. Celery starts it again whenever it has lost Redis."""

        requires = ("celery.worker.consumer.tasks:Tasks",)

        def start(self, _consumer: Any) -> None:
            self.obj = broker.attend(*queues)
            log.info("Waiting for steps from: %s", ", ".join(queues))

        def stop(self, _consumer: Any) -> None:
            if self.obj:
                self.obj.close()

    return Presence
