"""What every kind of source can do: files, MQTT, Home Assistant, push, Open-Meteo and the price services."""

from abc import abstractmethod
from typing import Protocol

from energy_pipeline.ingest.inbox.newest import Newest
from energy_pipeline.site.scope import Scope


class ServiceError(Exception):
    """The service gave no usable answer. The message is a clause that names the cause."""


class Connector(Protocol):
    """One entry of site.yaml that data comes from."""

    @property
    @abstractmethod
    def name(self) -> str:
        """What messages call it."""

    @abstractmethod
    def newest(self) -> list[Newest]:
        """Tries the connection, and stores no value. Raises ServiceError or InputError if it fails."""

    def fetch(self, scope: Scope) -> int:
        """Asks for what a run lacks, and returns the count of new values. A failure becomes a finding.

        Files, messages and pushed readings come by themselves, so their sources have nothing to ask for.
        """
        return 0
