"""The `community` and `market` sections: who shares with whom, and how."""

from typing import Any

from energy_pipeline.site.base import Settings


class Community(Settings):
    sharing: str = "static"
    members: Any


class Market(Settings):
    forecast: str
