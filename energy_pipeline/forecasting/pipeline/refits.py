"""When young series are fitted again, between the cutoffs that all series share.

It follows from the calendar and from each series' first reading, so a replay refits when a live run would.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.forecasting.data.feeds import FED, FEEDING
from energy_pipeline.forecasting.data.timeline import seconds
from energy_pipeline.forecasting.training.preparation import MIN_DAYS
from energy_pipeline.site.clock import Month, midnight
from energy_pipeline.site.series import Kind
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
    first_readings: Mapping[str, int]  # by series, in epoch seconds
    kinds: Mapping[str, Kind]

    @classmethod
    def read(cls, db: Connection, site: Site) -> Self:
        rows = db.execute(FIRST_READINGS).fetchall()
        return cls(site, {name: first for name, _, first in rows}, {name: kind for name, kind, _ in rows})

    @cached_property
    def _young_days(self) -> dict[Kind, float]:
        """Sensors and solar plants feed the loads' models, and that feed is fitted at the shared cutoffs.

        So beside a sensor they are never refitted, and a load only if it had no model at the shared cutoff.
        """
        has_sensors = any(series.kind == "sensor" for series in self.site.series.values())
        return dict.fromkeys(FEEDING, -math.inf) | dict.fromkeys(FED, MIN_DAYS) if has_sensors else {}

    def of_month(self, forecast: str, month: Month) -> dict[int, frozenset[str]]:
        """By cutoff in epoch seconds, the series that are refitted at it."""
        zone, refits = self.site.timezone, {}
        shared = seconds(self.site.forecasts[forecast].cutoffs(month, zone))
        for day in REFIT_DAYS:
            cutoff = int(midnight(month.first_day.replace(day=day), zone).timestamp())
            latest = int(shared[shared <= cutoff][-1])
            young = frozenset(
                name
                for name, first in self.first_readings.items()
                if latest - self._young_days.get(self.kinds[name], YOUNG_DAYS) * DAY_SECONDS < first
                and first <= cutoff - MIN_DAYS * DAY_SECONDS
            )
            if young and cutoff - latest >= MIN_DAYS_APART * DAY_SECONDS:
                refits[cutoff] = young
        return refits
