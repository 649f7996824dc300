"""What a run and its workers tell each other through Redis.

Celery alone cannot tell a dead worker from a long step: it hands a message out again after a fixed time. So a
run leaves a ticket for each step, and a worker redeems it and stays subscribed to it until the result is
stored. Redis ends a subscription when its process dies. A step with no ticket, subscriber or result is lost,
and a message whose ticket is gone is a repeat or belongs to a run that has ended.
"""

from pathlib import Path
from typing import Any

import redis
from redis.client import PubSub

from energy_pipeline.defs.distributed import servers
from energy_pipeline.defs.queues import WAREHOUSE

TICKET_SECONDS = 300  # for which a ticket outlives a run that was killed
SILENCE_SECONDS = 60  # after which Redis counts as gone
CELERY_SETTINGS = {
    "task_default_queue": WAREHOUSE,
    "worker_prefetch_multiplier": 1,  # a busy worker keeps no step from an idle one
    "worker_enable_remote_control": False,
    "broker_connection_max_retries": None,  # a worker waits for Redis to come back
    # This only matters if a worker dies between receiving a message and redeeming its ticket.
    "broker_transport_options": {"visibility_timeout": 120, "socket_keepalive": True, "max_retries": 3},
}


class Broker:
    """Names hold the site's home, so a worker takes only the steps whose paths it has."""

    def __init__(self, home: Path) -> None:
        self._home, self._url = home, servers.url_in(servers.REDIS)
        self._redis = redis.from_url(self._url, socket_timeout=SILENCE_SECONDS, socket_keepalive=True)

    @property
    def celery_arguments(self) -> dict[str, Any]:
        return {"broker": self._url, "backend": self._url, "config_source": CELERY_SETTINGS}

    def name(self, queue_or_task: str) -> str:
        return f"energy-pipeline:{self._home}:{queue_or_task}"

    def attend(self, *queues_or_tasks: str) -> PubSub:
        """Lasts until it is closed, or this process ends."""
        subscription = self._redis.pubsub()
        subscription.subscribe(*map(self.name, queues_or_tasks))
        subscription.get_message(timeout=SILENCE_SECONDS)  # the confirmation
        return subscription

    def is_attended(self, queue_or_task: str) -> bool:
        [(_, subscribers)] = self._redis.pubsub_numsub(self.name(queue_or_task))
        return subscribers > 0

    def issue_ticket(self, task: str) -> None:
        self._redis.set(self.name(task), "", ex=TICKET_SECONDS)

    def renew_ticket(self, task: str) -> bool:
        """False once it has been redeemed."""
        return bool(self._redis.expire(self.name(task), TICKET_SECONDS))

    def redeem_ticket(self, task: str) -> bool:
        """True for one caller only."""
        return bool(self._redis.delete(self.name(task)))
