"""One series' readings, as they stood at any moment."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from energy_pipeline.forecasting.data.arrays import Flags, Floats, Ints, group_indices
from energy_pipeline.site.series import Kind

NEVER = np.iinfo(np.int64).max


def _empty() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Revisions:
    """The intervals whose clean value is not the measured one."""

    interval: Ints = field(default_factory=_empty)
    masked_at: Ints = field(default_factory=_empty)
    repaired_at: Ints = field(default_factory=_empty)
    repair: Floats = field(default_factory=lambda: np.zeros(0))
    # These readings are true, but of an unplanned stop or of curtailment.
    stopped: Flags = field(default_factory=lambda: np.zeros(0, bool))
    curtailed: Flags = field(default_factory=lambda: np.zeros(0, bool))


@dataclass(frozen=True)
class Stops:
    """Logged stops."""

    starts_at: Ints = field(default_factory=_empty)
    ends_at: Ints = field(default_factory=_empty)
    announced_at: Ints = field(default_factory=_empty)


@dataclass(frozen=True)
class History:
    """A series' readings, with the times at which each arrived, was masked and was repaired."""

    name: str
    kind: Kind
    measured: Floats  # on the timeline, NaN in a gap
    known_at: Ints  # epoch seconds, by interval; never decreasing
    capacity: float | None = None
    parent: str | None = None  # the series that this one is a part of
    revisions: Revisions = field(default_factory=Revisions)
    stops: Stops = field(default_factory=Stops)
    sensors: dict[str, "History"] = field(default_factory=dict)  # its other quantities, such as wind_speed

    @property
    def place(self) -> str:
        """The name of the weather location that belongs to this series."""
        return self.parent or self.name

    def after_gap(self, intervals: int) -> "History":
        """The same readings on a timeline that begins that many intervals earlier."""
        return replace(
            self,
            measured=np.concatenate([np.full(intervals, np.nan), self.measured]),
            known_at=np.concatenate([np.full(intervals, self.known_at[0]), self.known_at]),
            revisions=replace(self.revisions, interval=self.revisions.interval + intervals),
            sensors={quantity: sensor.after_gap(intervals) for quantity, sensor in self.sensors.items()},
        )

    def last(self, moments: Ints) -> Ints:
        """The last interval known at each moment, or -1."""
        return np.searchsorted(self.known_at, moments, side="right") - 1

    def as_of(self, moment: int) -> Floats:
        """The clean values, with no reading, mask or repair that came after `moment`."""
        values, changes = self.measured.astype(float), self.revisions
        values[changes.interval[changes.masked_at <= moment]] = np.nan
        repaired = changes.repaired_at <= moment
        values[changes.interval[repaired]] = changes.repair[repaired]
        values[self.known_at > moment] = np.nan
        return values

    def stopped_as_of(self, moment: int) -> Ints:
        """The intervals known by then to have been unplanned stops."""
        return self.revisions.interval[self.revisions.stopped & (self.revisions.masked_at <= moment)]

    def curtailed_as_of(self, moment: int) -> Ints:
        return self.revisions.interval[self.revisions.curtailed & (self.revisions.masked_at <= moment)]

    def versions(self, moments: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Groups the moments between which no known reading was masked or repaired.

        Yields each group's indices into `moments`, and the clean values as of its latest moment. One array
        serves the whole group, provided that nothing is read past each moment's own `last`.
        """
        changes = self.revisions
        arrived = self.known_at[changes.interval]
        revised = [times[times > arrived] for times in (changes.masked_at, changes.repaired_at)]
        version = np.searchsorted(np.sort(np.concatenate(revised)), moments, side="right")
        for _, rows in group_indices(version):
            yield rows, self.as_of(int(moments[rows].max()))
