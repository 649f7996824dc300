"""Keeping the warehouse's Open-Meteo weather up to date for a run.

The warehouse is the cache. Each fetch adds an entry to raw_files and none rewrites an earlier one,
so what was known at a past time stays as it was.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

import pandas as pd

from energy_pipeline.durations import DAY, HOUR
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.lives import counting_stretches
from energy_pipeline.ingest.deliveries.tables import WEATHER
from energy_pipeline.ingest.inbox.newest import Newest
from energy_pipeline.ingest.sources import fetched
from energy_pipeline.ingest.sources.connector import Connector, ServiceError
from energy_pipeline.ingest.sources.open_meteo import runs
from energy_pipeline.ingest.sources.open_meteo.client import Client
from energy_pipeline.ingest.sources.open_meteo.replies import QUANTITIES
from energy_pipeline.progress import Progress
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.site.units import standard_unit
from energy_pipeline.warehouse.database import Connection, Warehouse, scalar
from energy_pipeline.warehouse.findings import Finding, replace_findings

log = logging.getLogger(__name__)

SECTION = PLACE = "open_meteo"
NEWEST = "Open-Meteo forecast"  # in raw_files.path
FIRST_RUNS = pd.Timestamp("2024-01-01", tz="UTC")  # the service has kept runs since
REANALYSIS_LAG = 5 * DAY
FRESH_FOR = 3 * HOUR  # the weather models run no more often
FURTHEST_DAYS = 15  # after today, in the forecast API
LONGEST_TOMORROW = timedelta(hours=49)

NowFunction = Callable[[], pd.Timestamp]


@dataclass(frozen=True)
class OpenMeteoConnector(Connector):
    warehouse: Warehouse
    site: Site

    @property
    def name(self) -> str:
        return "Open-Meteo"

    def newest(self) -> list[Newest]:
        hour = pd.Timestamp.now("UTC").floor("h")
        table = self._client.hourly("forecast", list(QUANTITIES), hour, hour).reindex([hour])
        return [
            Newest(name, hour, table[variable].item(), standard_unit(name))
            for variable, name in QUANTITIES.items()
        ]

    def fetch(self, scope: Scope) -> int:
        return OpenMeteoSync(self.warehouse, scope, self._client, partial(pd.Timestamp.now, "UTC")).update()

    @property
    def _client(self) -> Client:
        site = self.site
        assert site.open_meteo and site.latitude is not None and site.longitude is not None
        return Client(site.open_meteo, site.latitude, site.longitude)


@dataclass(frozen=True)
class OpenMeteoSync:
    """Copies one site's weather from the service to the warehouse."""

    warehouse: Warehouse
    scope: Scope
    client: Client
    clock: NowFunction

    def update(self) -> int:
        before = self._count()
        if self.scope.live:
            self._attempt("newest", self._fetch_newest, "The newest forecast could not be fetched")
        self._attempt("earlier", self._fetch_earlier, "Earlier weather could not all be fetched")
        with self.warehouse.transaction() as db:
            limits = [
                Finding("weather_coverage", "Open-Meteo", text, severity="notice", instance=text[:40])
                for text in self._coverage_warnings(db)
            ]
            replace_findings(db, SECTION, limits, "limits")
        return max(self._count() - before, 0)

    @property
    def _days(self) -> int:
        horizons = (forecast.horizon for forecast in self.scope.site.forecasts.values())
        longest = max((h if isinstance(h, timedelta) else LONGEST_TOMORROW for h in horizons), default=HOUR)
        return runs.days_needed(longest, self.client.settings.delay)

    @property
    def _position(self) -> str:
        """A hash of the site's position, which is the prefix of each entry's content_hash."""
        return digest(self.client.latitude, self.client.longitude)

    def _attempt(self, part: str, fetch: Callable[[], None], failure: str) -> None:
        findings = []
        try:
            fetch()
        except ServiceError as error:
            effect, remedy = "The weather fetched before is used.", "The next run tries again."
            findings.append(
                Finding(
                    "weather_service", "Open-Meteo", f"{failure}: {error}.", effect, remedy, instance=part
                )
            )
        with self.warehouse.transaction() as db:
            replace_findings(db, SECTION, findings, part)

    def _fetch_newest(self) -> None:
        now = self.clock()
        with self.warehouse.reading() as db:
            last = _last_issue(db, NEWEST, self._position)
        # Forecasts use the run that became known last. Fetch again once an archived run has been published
        # since the last fetch, or that older run would be used instead.
        delay = self.client.settings.delay
        if last is not None and last > max(now - FRESH_FOR, (now - delay).floor(runs.RUN_EVERY) + delay):
            return
        reach = min(self._days + 1, FURTHEST_DAYS) * DAY  # with a day to spare for an outage
        table = self.client.hourly("forecast", list(QUANTITIES), now.floor("h"), now + reach)
        fetched_at = self.clock().ceil("s")
        rows = runs.newest_run(table, fetched_at)
        if rows.empty:
            raise ServiceError("the reply holds no values for the coming hours")
        with self.warehouse.transaction() as db:
            self._add(db, NEWEST, self._position, fetched_at, rows)

    def _fetch_earlier(self) -> None:
        days, delay = min(self._days, runs.MAX_DAYS), self.client.settings.delay
        content_hash = self._position + digest(days, delay)
        published = self.clock() - delay
        with self.warehouse.reading() as db:
            wanted = {
                month: _issues_after(_last_issue(db, _path(month), content_hash), month, published)
                for month in self._months(db)
            }
        wanted = {month: issues for month, issues in wanted.items() if len(issues)}
        progress = Progress("Months of weather from Open-Meteo", len(wanted))
        for month, issues in wanted.items():
            rows = self._earlier_rows(month, issues, days)
            with self.warehouse.transaction() as db:
                # Another run may have stored these meanwhile.
                if _issues_after(_last_issue(db, _path(month), content_hash), month, published).equals(
                    issues
                ):
                    fetched.remove(
                        db, SECTION, "path = ? and content_hash <> ?", [_path(month), content_hash]
                    )
                    self._add(db, _path(month), content_hash, issues[-1], rows)
            progress.advance()

    def _months(self, db: Connection) -> list[Month]:
        """The UTC months of the runs that serve the readings and the issues, newest first."""
        ends = [
            pd.to_datetime([each.first_start, each.last_start], unit="s", utc=True)
            for each in counting_stretches(db)
        ]
        times = [day for first, last in ends for day in pd.date_range(first.floor("D"), last)]
        for forecast in self.scope.forecasts:
            times += [
                t for issues in self.scope.issues(forecast).values() for t in issues.floor("D").unique()
            ]
        # An issue uses a weather run from before it, and needs reanalysis until its horizon ends.
        margins = (-self.client.settings.delay - runs.RUN_EVERY, timedelta(), (self._days + 1) * DAY)
        return sorted({Month.of(time + margin, "UTC") for time in times for margin in margins}, reverse=True)

    def _earlier_rows(self, month: Month, issues: pd.DatetimeIndex, days: int) -> pd.DataFrame:
        names, end = runs.earlier_names(days), issues[-1] + days * DAY
        table = pd.DataFrame(columns=names, index=issues[:0], dtype=float)
        if end >= FIRST_RUNS:
            table = self.client.hourly("previous-runs", names, issues[0], end)
        rows = runs.earlier_runs(table, issues, days, self.client.settings.delay)
        # Reanalysis is always known, so adding it to a month that is already in use would change the past.
        first_fetch = issues[0] == month.start("UTC")
        return runs.joined([rows, self._reanalysis(month, table)]) if first_fetch else rows

    def _reanalysis(self, month: Month, earlier: pd.DataFrame) -> pd.DataFrame:
        end = min(month.end("UTC") - HOUR, self.clock() - REANALYSIS_LAG)
        wanted = runs.before_runs(earlier, pd.date_range(month.start("UTC"), end, freq=HOUR))
        hours = wanted.index[wanted.any(axis=1)]
        if hours.empty:
            return pd.DataFrame()
        table = self.client.hourly("archive", list(QUANTITIES), hours[0], hours[-1])
        return runs.reanalysis(table.reindex(wanted.index).where(wanted))

    def _add(
        self, db: Connection, path: str, content_hash: str, last: pd.Timestamp, rows: pd.DataFrame
    ) -> None:
        fetched.remove(db, SECTION, "not starts_with(content_hash, ?)", [self._position])
        fetched.add(db, WEATHER, SECTION, path, content_hash, last, rows.assign(place=PLACE, line=0))

    def _coverage_warnings(self, db: Connection) -> list[str]:
        [(first, last)] = db.execute(
            """select min(ends_at)::date, max(ends_at)::date from raw_weather join raw_files using (file_id)
            where section = ? and issued_at is null""",
            [SECTION],
        ).fetchall()
        limits = []
        if first:
            limits.append(
                f"Where the service has no earlier forecasts, between {first} and {last}, its reanalysis "
                "is used. That was made afterwards but counts as always known, which flatters the scores."
            )
        latest = "select arg_max(row_count, last_stamp) from raw_files where section = ? and path <> ?"
        if scalar(db, latest, [SECTION, NEWEST]) == 0:
            limits.append(
                "The service has no earlier forecasts for the latest days, "
                "so an issue there has only the weather that a live run fetched before it."
            )
        if self._days > runs.MAX_DAYS:
            limits.append(
                f"Earlier forecasts reach only {runs.MAX_DAYS} days from their issue, "
                "so replays have no weather for the end of the longest horizon."
            )
        return limits

    def _count(self) -> int:
        with self.warehouse.reading() as db:
            return scalar(
                db, "select coalesce(sum(row_count), 0) from raw_files where section = ?", [SECTION]
            )


def _path(month: Month) -> str:
    return f"Open-Meteo {month}"


def _last_issue(db: Connection, path: str, content_hash: str) -> pd.Timestamp | None:
    query = "select epoch(max(last_stamp)) from raw_files where section = ? and path = ? and content_hash = ?"
    seconds = scalar(db, query, [SECTION, path, content_hash])
    return None if seconds is None else pd.Timestamp(seconds, unit="s", tz="UTC")


def _issues_after(last: pd.Timestamp | None, month: Month, published: pd.Timestamp) -> pd.DatetimeIndex:
    """A month's issue times after `last`, up to and including `published`."""
    issues = pd.date_range(month.start("UTC"), month.end("UTC"), freq=runs.RUN_EVERY, inclusive="left")
    return issues[(issues <= published) & (last is None or issues > last)]
