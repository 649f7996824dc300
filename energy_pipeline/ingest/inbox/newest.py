"""The newest value that each live series has sent."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from energy_pipeline.ingest.inbox.routing import Route, Router
from energy_pipeline.ingest.inbox.store import FILE, Inbox
from energy_pipeline.site.settings import Site
from energy_pipeline.site.units import standard_unit


class Newest(NamedTuple):
    """The newest value of one of a source's series, or why there is none."""

    name: str
    at: datetime | None = None
    value: float | None = None
    unit: str = ""
    remark: str = ""
    is_fault: bool = False  # the remark is of something that waiting will not mend


def label(series: str, quantity: str) -> str:
    return series if quantity == "power" else f"{series} ({quantity})"


def newest_values(site: Site, home: Path) -> Iterator[tuple[Route, Newest]]:
    """In the unit that the value is sent in."""
    if not (home / FILE).exists():
        return
    with Inbox.opened(home) as inbox:
        channels, router = inbox.channels(), Router.of(site.live_sources)
    for heard in channels:
        if (route := router.route(heard.key)) and route.source.address == heard.key.address:
            value, at = route.value, datetime.fromtimestamp(heard.track.at, UTC)
            unit = (value.unit or "") if value.needs_unit else standard_unit(value.quantity)
            yield route, Newest(label(route.series, value.quantity), at, heard.track.value, unit)
