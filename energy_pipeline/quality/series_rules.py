"""What site.yaml and the operator's files say about each series. The checks and the masks both apply it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.durations import DAY_US, HOUR_US
from energy_pipeline.hashing import digest
from energy_pipeline.quality.operator_periods import OperatorPeriod, read_corrections, read_stops
from energy_pipeline.quality.raw import READINGS
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import Rows, fill_absent, resolve
from energy_pipeline.site.series import Series
from energy_pipeline.site.settings import Site
from energy_pipeline.stable_ids import stable_id
from energy_pipeline.warehouse.database import Connection

EARLIEST_CORRECTION = 366 * DAY_US  # before the first reading
INTERPOLATED_WITHIN = HOUR_US  # instants at most this far apart are always interpolated between


@stable_id("Meter")
@dataclass(frozen=True)
class SeriesRules:
    settings: Series | None  # None for a series that site.yaml does not list
    corrections: Sequence[OperatorPeriod] = ()
    stops: Sequence[OperatorPeriod] = ()

    def corrected_steps(self, quantity: str, rows: Rows, steps: Steps, now: int) -> dict[int, float | None]:
        """By step number, the operator's value, or None to exclude the step. A later line wins."""
        own = self.settings.quantity if self.settings else "power"
        earliest = rows.start[0] - EARLIEST_CORRECTION
        values: dict[int, float | None] = {}
        for period in self.corrections:
            if (period.quantity or own) == quantity:
                first, last = steps.holding(np.array([max(period.start, earliest), min(period.end, now) - 1]))
                values |= dict.fromkeys(range(first, last + 1), period.value)
        return values


@dataclass(frozen=True)
class SiteRules:
    site: Site
    corrections: list[OperatorPeriod]
    stops: list[OperatorPeriod]

    @classmethod
    def read(cls, site: Site) -> Self:
        return cls(site, read_corrections(site), read_stops(site))

    def of(self, name: str) -> SeriesRules:
        own = ([period for period in of if period.names(name)] for of in (self.corrections, self.stops))
        return SeriesRules(self.site.settings_of(name), *own)

    def with_readings(self, db: Connection) -> str:
        """A hash of these rules and of all raw readings. It takes no scan of the readings."""
        series = self.site.series, self.site.metering.device_meters
        return digest(READINGS.state(db), self.common, series, self.corrections, self.stops)

    @property
    def common(self) -> str:
        """A hash of the settings after whose change every series is checked from its start."""
        site = self.site
        return digest(
            site.grid, site.timezone, [source.patterns for source in site.readings], bool(site.balance)
        )


def usable_rows(raw: Rows, quantity: str, steps: Steps, now: int) -> Rows:
    """Each moment once, in order of time, with zeros until `now` for a source with `absent_rows: zero`."""
    rows = resolve(raw).rows
    opening = steps.start(steps.holding(rows.start[:1]))[0]
    return fill_absent(rows, opening, now) if quantity == "power" else rows
