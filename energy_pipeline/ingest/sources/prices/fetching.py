"""Keeps a service's prices in raw_prices, from the site's first reading through tomorrow."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import pandas as pd

from energy_pipeline.durations import DAY, HOUR, SECOND
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.lives import counting_stretches
from energy_pipeline.ingest.deliveries.tables import PRICES, SPOT
from energy_pipeline.ingest.inbox.newest import Newest
from energy_pipeline.ingest.inbox.store import Inbox
from energy_pipeline.ingest.sources import fetched
from energy_pipeline.ingest.sources.connector import Connector, ServiceError
from energy_pipeline.ingest.sources.news import prices_note
from energy_pipeline.ingest.sources.prices.energy_charts import EnergyCharts
from energy_pipeline.ingest.sources.prices.entsoe import Entsoe
from energy_pipeline.ingest.sources.prices.market import Auction, Market, Price
from energy_pipeline.ingest.sources.prices.octopus import Octopus
from energy_pipeline.ingest.sources.prices.requests import Requester
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.price_services import CURRENCIES
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.site.tariff import SpotService
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import Finding, Severity, local_time, replace_findings
from energy_pipeline.warehouse.records import finish_parts, finished_parts

MARKETS: dict[str, type[Market]] = {"energy-charts": EnergyCharts, "entsoe": Entsoe, "octopus": Octopus}
SECTION = fetched.PRICE_SERVICE
AT_ONCE = 360 * DAY
EARLY, LATE = HOUR / 4, 2 * HOUR  # around the usual time: from when prices are asked for, and missed
ASK_AGAIN = pd.Timedelta(minutes=10)
RECENT = 2 * DAY  # older gaps are asked for once a day
Span = tuple[pd.Timestamp, pd.Timestamp]

GAPS = """
    with stored as (
        select starts_at, ends_at from raw_prices
        semi join (from raw_files where content_hash = $identity) using (file_id)
        where ends_at > $start and starts_at < $end
        union all select $start, $start union all select $end, $end
    )
    select max(ends_at) over earlier as opens, starts_at from stored
    window earlier as (order by starts_at, ends_at rows between unbounded preceding and 1 preceding)
    qualify opens < starts_at order by opens
"""
STORED = """
    select epoch(starts_at)::bigint, epoch(ends_at)::bigint, arg_max(value, delivery)
    from raw_prices semi join (from raw_files where content_hash = ?) using (file_id)
    where starts_at >= to_timestamp(?) group by all
"""


@dataclass(frozen=True)
class PriceConnector(Connector):
    project: Project
    settings: SpotService
    sleep: Callable[[float], None] = time.sleep

    @property
    def name(self) -> str:
        return f"{MARKETS[self.settings.service].title} {self.settings.zone}"

    def newest(self) -> list[Newest]:
        now = pd.Timestamp.now("UTC")
        with Inbox.opened(self.project.home) as inbox:
            market = self._market(inbox)
            prices = market.prices(now - DAY, market.auction.end_of_day(now, 1))
        if not prices:
            return [Newest(SPOT, remark="no price is published for these days")]
        start, _, value = max(prices)
        return [
            Newest(
                SPOT,
                pd.Timestamp(start, unit="s", tz="UTC"),
                value,
                f"{CURRENCIES[self.settings.service]}/kWh",
            )
        ]

    def fetch(self, scope: Scope) -> int:
        with self.project.warehouse.lock(SECTION), Inbox.opened(self.project.home) as inbox:
            update = _Update(self, self._market(inbox), scope.now)
            count = update.run()
            inbox.set_note(prices_note(self.project.site), update.due_at.timestamp())
        return count

    def _market(self, inbox: Inbox) -> Market:
        kind, settings = MARKETS[self.settings.service], self.settings
        url, timeout = settings.url or kind.default_url, settings.timeout.total_seconds()
        return kind(settings, Requester(inbox, url, kind.limits, timeout, self.sleep))


class _Update:
    def __init__(self, connector: PriceConnector, market: Market, now: pd.Timestamp) -> None:
        self.name, self.market, self.now = connector.name, market, now
        self.site, self.warehouse, settings = (
            connector.project.site,
            connector.project.warehouse,
            market.settings,
        )
        self.zone = digest(settings.zone)  # the first part of each entry's content_hash
        self.identity = self.zone + digest(settings.service, settings.product)
        auction: Auction = market.auction
        if settings.published is not None:
            auction = replace(auction, zone=self.site.timezone, minute=settings.published)
        self.auction, self.tomorrow_ends = auction, market.auction.end_of_day(now, 1)
        self.expected_at = auction.published(pd.DatetimeIndex([self.tomorrow_ends - 12 * HOUR]))[0]
        is_out = now >= self.expected_at - EARLY
        self.end = self.tomorrow_ends if is_out else market.auction.end_of_day(now)
        self.due_at = self.expected_at - EARLY + int(is_out) * DAY

    def run(self) -> int:
        with self.warehouse.reading() as db:
            start, gaps = self._start(db), self._gaps(db)
            asked = finished_parts(db, SECTION)
        asked = asked if asked.get("identity") == self.identity else {}
        history = digest(start, self.now.date())
        since = self.now - RECENT if asked.get("history") == history else start
        wanted = [(max(first, since), last) for first, last in gaps if last > since]
        count, failure = 0, None
        try:
            for first, last in _requests(wanted):
                last = self.tomorrow_ends if last == self.end else last
                count += self._store(self.market.prices(first, last), asked.get("recent"))
        except ServiceError as error:
            failure = error
        with self.warehouse.transaction() as db:
            if wanted and not failure:
                done = {"identity": self.identity, "history": history, "recent": self.now.isoformat()}
                finish_parts(db, SECTION, done | ({"credit": self.market.credit} if count else {}))
            gaps = self._gaps(db)
            replace_findings(db, SECTION, self._findings(gaps, failure))
        if failure or (gaps and gaps[-1][1] > self.now):
            self.due_at = self.now + ASK_AGAIN
        return count

    def _start(self, db: Connection) -> pd.Timestamp:
        starts = [pd.Timestamp(each.first_start, unit="s", tz="UTC") for each in counting_stretches(db)]
        starts += [Month.parse(self.site.start).start(self.site.timezone)] if self.site.start else []
        return min([*starts, self.now - DAY]).floor("h") if starts else (self.now - DAY).floor("D")

    def _gaps(self, db: Connection) -> list[Span]:
        rows = db.execute(
            GAPS, {"identity": self.identity, "start": self._start(db), "end": self.end}
        ).fetchall()
        return [
            (pd.Timestamp(first).tz_convert("UTC"), pd.Timestamp(last).tz_convert("UTC"))
            for first, last in rows
        ]

    def _store(self, prices: list[Price], asked_at: str | None) -> int:
        """A price counts as published at the usual time, unless it was seen earlier or missed later."""
        if not prices:
            return 0
        with self.warehouse.transaction() as db:
            stored = set(db.execute(STORED, [self.identity, min(prices).starts_at]).fetchall())
            if not (new := [price for price in prices if price not in stored]):
                return 0
            rows = pd.DataFrame(new)
            starts, ends = (
                pd.to_datetime(rows[edge], unit="s", utc=True) for edge in ("starts_at", "ends_at")
            )
            usual, arrived = self.auction.published(pd.DatetimeIndex(starts)), self.now.floor("s") + SECOND
            was_missed = (usual < pd.Timestamp(asked_at or usual.min())) & (ends > self.now - RECENT)
            known = usual.where(~was_missed & (usual < arrived), arrived)
            rows = rows.assign(starts_at=starts, ends_at=ends, published_at=known, market=SPOT, line=0)
            fetched.remove(db, SECTION, "not starts_with(content_hash, ?)", [self.zone])
            fetched.add(db, PRICES, SECTION, self.name, self.identity, ends.max(), rows)
        return len(rows)

    def _findings(self, gaps: list[Span], failure: ServiceError | None) -> Iterator[Finding]:
        if are_private(self.site) and self.site.community:
            cause = "Its licence for this zone allows private use only, of figures made from the prices too."
            remedy = "For members' bills and pages, ask the service, or take the prices from elsewhere."
            yield Finding("price_licence", self.name, cause, remedy=remedy, severity="notice")
        effect = "Plans take the last known day's prices, and bills the tariff's next line."
        if failure:
            remedy = "It is asked again. If this lasts, check  tariff.spot  in site.yaml."
            yield Finding(
                "price_service", self.name, f"Prices could not be fetched: {failure}.", effect, remedy
            )
            return
        today_ends = self.market.auction.end_of_day(self.now)
        for is_coming in (False, True):
            own = [gap for gap in gaps if (gap[1] > self.now) == is_coming]
            if own:
                is_due = not is_coming or own[0][0] < today_ends or self.now > self.expected_at + LATE
                first, last = (local_time(edge, self.site.timezone) for edge in (own[0][0], own[-1][1]))
                hours = sum((end - start) / HOUR for start, end in own)
                cause = (
                    f"It has no prices{' yet' * is_coming} for {hours:,.4g} hours between {first} and {last}."
                )
                remedy = (
                    "It is asked again."
                    if is_coming
                    else "Give the tariff a line with a fixed price after it."
                )
                severity: Severity = "warning" if is_coming and is_due else "notice"
                instance = "coming" if is_coming else "past"
                yield Finding("missing_prices", self.name, cause, effect, remedy, severity, instance=instance)


def _requests(gaps: list[Span]) -> Iterator[Span]:
    """As few as cover the gaps, the newest first."""
    while gaps:
        last = gaps[-1][1]
        first = max(min(start for start, end in gaps if end > last - AT_ONCE), last - AT_ONCE)
        yield first, last
        gaps = [(start, min(end, first)) for start, end in gaps if start < first]


def are_private(site: Site) -> bool:
    """Whether the licence of the site's prices forbids passing them on."""
    return isinstance(site.spot, SpotService) and MARKETS[site.spot.service].is_private(site.spot.zone)


def credit_of(db: Connection, site: Site) -> str:
    """What pages that show a service's prices must say. Empty without one."""
    if not isinstance(site.spot, SpotService):
        return ""
    return finished_parts(db, SECTION).get("credit") or MARKETS[site.spot.service].credit
