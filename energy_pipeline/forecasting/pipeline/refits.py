"""When young series are fitted again, between the cutoffs that all series share.

It follows from the calendar and from each series' first reading, so a replay refits when a live run would.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.forecasting.data.feeds import FEEDING
from energy_pipeline.forecasting.data.timeline import seconds
from energy_pipeline.forecasting.training.preparation import MIN_DAYS
from energy_pipeline.site.clock import Month, midnight
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection

REFIT_DAYS = (8, 15, 22)  # of the month
YOUNG_DAYS = 42  # a series is young if its first reading came less long before the shared cutoff
MIN_DAYS_APART = 5  # so soon after a shared cutoff, a refit would learn too little

FIRST_READINGS = """
    select series, kind, epoch(min(first_at))::bigint from core_versions join core_series using (series)
    where role != 'total' and kind is not null group by all
"""


@dataclass(frozen=True)
class RefitSchedule:
    site: Site
    first_readings: Mapping[str, int]  # in epoch seconds, of the series that may be refitted

    @classmethod
    def read(cls, db: Connection, site: Site) -> Self:
        """Sensors and, beside them, solar plants feed other series' models, and keep the shared cutoffs."""
        rows = db.execute(FIRST_READINGS).fetchall()
        has_sensors = any(series.kind == "sensor" for series in site.series.values())
        return cls(site, {name: first for name, kind, first in rows if not (has_sensors and kind in FEEDING)})

    def of_month(self, forecast: str, month: Month) -> dict[int, frozenset[str]]:
        """By cutoff in epoch seconds, the series that are refitted at it."""
        zone, refits = self.site.timezone, {}
        shared = seconds(self.site.forecasts[forecast].cutoffs(month, zone))
        for day in REFIT_DAYS:
            cutoff = int(midnight(month.first_day.replace(day=day), zone).timestamp())
            latest = int(shared[shared <= cutoff][-1])
            earliest, last = latest - YOUNG_DAYS * DAY_SECONDS, cutoff - MIN_DAYS * DAY_SECONDS
            young = frozenset(name for name, first in self.first_readings.items() if earliest < first <= last)
            if young and cutoff - latest >= MIN_DAYS_APART * DAY_SECONDS:
                refits[cutoff] = young
        return refits
