"""Which source, value and series a channel belongs to."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from energy_pipeline.ingest.inbox.store import ChannelKey
from energy_pipeline.site.live import LiveSource
from energy_pipeline.site.live_values import LiveValue


class Route(NamedTuple):
    source: LiveSource
    value: LiveValue
    series: str


class Router:
    """A value that names a channel outright goes before one with a pattern."""

    def __init__(self, values: Iterable[tuple[LiveSource, LiveValue]]) -> None:
        self._named: dict[str, list[tuple[LiveSource, LiveValue]]] = defaultdict(list)
        self._patterns: list[tuple[LiveSource, LiveValue]] = []
        for source, value in values:
            self._named[value.selector].append((source, value))
            if set(value.series) & set("{*?["):
                self._patterns.append((source, value))

    @classmethod
    def of(cls, sources: Sequence[LiveSource]) -> Self:
        return cls((source, value) for source in sources for value in source.values)

    def route(self, key: ChannelKey) -> Route | None:
        """Another source of that kind will do, since the address may have been edited."""
        routes = [
            Route(source, value, series)
            for source, value in (*self._named.get(key.channel, ()), *self._patterns)
            if source.kind == key.kind and (series := value.series_of(key.channel))
        ]
        return min(routes, key=lambda route: route.source.address != key.address, default=None)
