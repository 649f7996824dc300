"""What the checks read, and which of the faults in it still matter."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import pandas as pd

from energy_pipeline.durations import DAY, HOUR_US, SECOND
from energy_pipeline.quality.checks.results import channel_name
from energy_pipeline.quality.memberships import Memberships, is_expected, memberships_of
from energy_pipeline.quality.series_rules import SiteRules
from energy_pipeline.site.settings import Site

RECENT = timedelta(days=35)  # so that all of a monthly delivery is recent when it comes
RECENT_IF_BILLED = timedelta(days=93)


@dataclass(frozen=True)
class CheckInputs:
    rules: SiteRules
    coverage: pd.DataFrame  # core_coverage, with each series' capacity_kw
    failing: pd.DataFrame  # core_failing_readings, the latest first
    closed_until: datetime | None  # the end of the last closed month
    totals: Callable[[], pd.DataFrame]  # see balance.measured_totals

    @property
    def site(self) -> Site:
        return self.rules.site

    @cached_property
    def channels(self) -> pd.DataFrame:
        """The coverage, with a `subject`."""
        rows = self.coverage
        return rows.assign(subject=list(map(channel_name, rows.series, rows.quantity)))

    @cached_property
    def memberships(self) -> Memberships:
        return memberships_of(self.site)

    @cached_property
    def newest(self) -> pd.Timestamp:
        return self.coverage.last_known_at.max()

    def recent_from(self, series: str | None) -> datetime:
        """A fault that ended by then is of long ago, or in a closed month, and needs nobody."""
        if series not in self.memberships:
            return self.newest - RECENT
        return max(filter(None, (self.newest - RECENT_IF_BILLED, self.closed_until)))

    def faults(self, check: str, series: str, quantity: str | None = None) -> list[Any]:
        """The rows of core_failing_readings that the operator has not dealt with, the latest first.

        Each has the `hours` of it that are left, and says whether it `is_recent`.
        """
        return [row for row in self._faults.get((check, series), []) if quantity in (None, row.quantity)]

    @cached_property
    def _faults(self) -> dict[tuple[str, str], list[Any]]:
        found, zone = {}, self.site.timezone
        for (check, series), rows in self.failing.groupby(["name", "series"], sort=False):
            own, ends = self.rules.of(series), rows.ends_at.fillna(rows.starts_at)
            start, end = (times.dt.as_unit("us").astype("int64") for times in (rows.starts_at, ends))
            end = end.clip(lower=start + 1)
            left, default = end - start, own.settings.quantity if own.settings else "power"
            for period in (*own.corrections, *(own.stops if check == "completeness" else ())):
                applies = (rows.quantity == (period.quantity or default)) | (period in own.stops)
                left -= applies * (end.clip(upper=period.end) - start.clip(lower=period.start)).clip(lower=0)
            days = (times.dt.tz_convert(zone).dt.date for times in (rows.starts_at, ends - SECOND))
            is_billed = [is_expected(self.memberships, series, *span) for span in zip(*days, strict=True)]
            is_recent = (ends > self.recent_from(series)) & pd.Series(is_billed, rows.index)
            rows = rows.assign(hours=left / HOUR_US, is_recent=is_recent)
            found[check, series] = list(rows[left > 0].itertuples())
        return found

    def has_not_begun(self, name: str) -> bool:
        """Whether all of this meter's memberships begin after the newest reading's day, or there is none."""
        if pd.isna(self.newest):
            return True
        last = (self.newest - DAY).tz_convert(self.site.timezone).date()
        return name in self.memberships and all(first > last for first, _ in self.memberships[name])
