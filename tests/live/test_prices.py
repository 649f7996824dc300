import numpy as np
import pandas as pd
import pytest

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.forgetting import forget
from energy_pipeline.ingest.inbox.store import Inbox
from energy_pipeline.ingest.sources.news import prices_note
from energy_pipeline.ingest.sources.prices.fetching import PriceConnector, credit_of
from energy_pipeline.ingest.store import update_prices
from energy_pipeline.plan.spot import read_spot
from energy_pipeline.site.price_services import EIC_CODES
from energy_pipeline.site.scope import Scope
from tests.live.price_services import MARKET, document, time_series
from tests.live.stored import findings, stored_anywhere

SERVICES = {
    "energy-charts": {"zone": "AT"},
    "entsoe": {"zone": "DE-LU", "token": "$ENTSOE_TOKEN"},
    "octopus": {"zone": "C", "exchange_rate": 1},
}
each_service = pytest.mark.parametrize("service", SERVICES)


def local(text):
    return pd.Timestamp(text, tz=MARKET).tz_convert("UTC")


def made_up(first, end, step="30min"):
    """With runs of one price, and negative ones."""
    times = pd.date_range(local(first), local(end), freq=step, inclusive="left")
    return pd.Series(np.round(40 + 60 * np.sin(times.as_unit("s").asi8 // 7200), 2), times)


class Prices:
    def __init__(self, make_project, stand_in, service, start="2025-10", **keys):
        spot = {"service": service, "url": stand_in.url, **SERVICES[service], **keys}
        self.project = make_project(tariff={"import": {"spot": 1}, "spot": spot}, start=start, step="15min")
        self.waits = []

    def fetch(self, now):
        site = self.project.site
        return PriceConnector(self.project, site.spot, self.waits.append).fetch(Scope(site, now=local(now)))

    def stored(self, column="prices"):
        with self.project.warehouse.reading() as db:
            spot = read_spot(db, self.project.site)
        return pd.Series(getattr(spot, column), pd.to_datetime(spot.starts, utc=True))

    def findings(self):
        return [
            (each.kind, each.severity) for each in findings(self.project, "price_service", "missing_prices")
        ]

    def due_at(self):
        with Inbox.opened(self.project.home) as inbox:
            return pd.Timestamp(inbox.note(prices_note(self.project.site)), unit="s", tz="UTC")


@pytest.fixture
def prices_from(make_project, price_service):
    return lambda service, **keys: Prices(make_project, price_service, service, **keys)


@each_service
def test_the_history_and_tomorrow_are_fetched_once_with_their_times_of_publication(
    prices_from, price_service, service
):
    price_service.prices = made_up("2024-10-01", "2026-03-12")
    prices = prices_from(service, start="2024-10")
    prices.fetch("2026-03-10 18:00")
    found, asked = prices.stored(), len(price_service.asked)
    assert found.to_numpy() == pytest.approx(price_service.prices.repeat(2).to_numpy() / 1000)
    hour = "17:00" if service == "octopus" else "13:00"
    assert prices.stored("published")[local("2025-07-02 00:00")] == local(f"2025-07-01 {hour}").tz_localize(
        None
    )
    assert (prices.fetch("2026-03-10 19:00"), len(price_service.asked), prices.findings()) == (0, asked, [])
    assert local("2026-03-11 12:00") < prices.due_at() < local(f"2026-03-11 {hour}")
    assert stored_anywhere(prices.project, price_service.token) == []


@each_service
def test_late_and_partial_prices_are_asked_for_again_and_count_from_when_they_came(
    prices_from, price_service, service
):
    prices = prices_from(service, start="2026-03")
    price_service.prices = made_up("2026-03-01", "2026-03-11")
    prices.fetch("2026-03-10 10:00")
    assert prices.findings() == []
    price_service.prices = made_up("2026-03-01", "2026-03-11 06:00")
    prices.fetch("2026-03-10 20:00")
    assert (prices.findings(), prices.due_at()) == (
        [("missing_prices", "warning")],
        local("2026-03-10 20:10"),
    )
    assert prices.stored().index[-1] == local("2026-03-11 05:45")
    price_service.prices = made_up("2026-03-01", "2026-03-12")
    prices.fetch("2026-03-10 21:00")
    assert prices.findings() == []
    assert prices.stored("published")[local("2026-03-11 12:00")] == local("2026-03-10 21:00:01").tz_localize(
        None
    )


@each_service
@pytest.mark.parametrize("fault", ["hang", "drip", "cut", 429, 503])
def test_a_failing_service_is_a_finding_and_stores_nothing(prices_from, price_service, service, fault):
    price_service.prices, price_service.faults = made_up("2026-03-01", "2026-03-12"), [fault]
    prices = prices_from(service, start="2026-03", timeout="1s")
    assert (prices.fetch("2026-03-10 18:00"), prices.findings()) == (0, [("price_service", "warning")])
    is_banned = (service, fault) == ("entsoe", 429)
    assert bool(prices.fetch("2026-03-10 18:10")) != is_banned
    assert (len(price_service.asked), bool(prices.findings())) == (1 if is_banned else 2, is_banned)


def test_energy_charts_gets_two_requests_a_minute_and_its_credit(prices_from, price_service):
    hours, quarters = made_up("2023-06-01", "2025-10-01", "1h"), made_up("2025-10-01", "2025-10-04", "15min")
    quarters.iloc[100:103] = np.nan
    price_service.prices = pd.concat([hours, quarters])
    prices = prices_from("energy-charts", start="2023-06")
    prices.fetch("2025-10-02 14:00")
    assert (len(price_service.asked), [50 < wait <= 61 for wait in prices.waits]) == (3, [True])
    assert prices.stored().to_numpy() == pytest.approx(np.r_[hours.repeat(4), quarters.dropna()] / 1000)
    with prices.project.warehouse.reading() as db:
        assert "SMARD.de" in credit_of(db, prices.project.site)


def test_a_short_retry_after_is_waited_for(prices_from, price_service):
    price_service.prices, price_service.faults = made_up("2026-03-01", "2026-03-12"), [429]
    price_service.retry_after, prices = "7", prices_from("energy-charts", start="2026-03")
    assert (prices.fetch("2026-03-10 18:00"), prices.waits) == (11 * 48, [pytest.approx(7, abs=2)])


def test_another_auctions_prices_are_not_yet(prices_from, price_service):
    price_service.prices = made_up("2026-03-01", "2026-03-11")
    price_service.other_auction = made_up("2026-03-01", "2026-03-12") + 5
    prices = prices_from("entsoe", start="2026-03")
    prices.fetch("2026-03-10 13:05")
    assert prices.stored().to_numpy() == pytest.approx(price_service.prices.repeat(2).to_numpy() / 1000)
    assert prices.findings() == [("missing_prices", "notice")]


def test_entsoes_documents_and_zones_are_read_as_entsoe_py_reads_them(prices_from, price_service):
    from entsoe.mappings import lookup_area
    from entsoe.parsers import parse_prices

    hours, quarters = made_up("2025-09-01", "2025-10-01", "1h"), made_up("2025-10-01", "2025-11-01", "15min")
    price_service.prices = given = pd.concat([hours, quarters])
    prices = prices_from("entsoe", start="2025-09")
    prices.fetch("2025-10-30 14:00")
    theirs = parse_prices(
        document(time_series(day) for _, day in given.groupby(given.index.tz_convert(MARKET).date))
    )
    assert prices.stored().to_numpy() * 1000 == pytest.approx(
        np.r_[theirs["60min"].repeat(4), theirs["15min"]]
    )
    names = {zone: zone.upper().replace("-", "_").replace("NORTH", "NORD") for zone in EIC_CODES}
    assert {
        z: lookup_area(f"{n[:2]}_{n[2]}" if n[-1].isdigit() else n).code for z, n in names.items()
    } == EIC_CODES


def test_a_wrong_token_is_named_and_another_zone_replaces_the_prices(prices_from, price_service):
    price_service.prices = made_up("2026-03-01", "2026-03-12")
    prices_from("entsoe", start="2026-03").fetch("2026-03-10 14:00")
    prices = prices_from("entsoe", start="2026-03", zone="NL", token="wrong")
    prices.fetch("2026-03-10 15:00")
    assert "refused the token" in findings(prices.project, "price_service")[0].cause
    assert len(prices.stored()) == 11 * 96
    price_service.prices = made_up("2026-03-10", "2026-03-12")
    prices_from("entsoe", start="2026-03", zone="NL").fetch("2026-03-10 16:00")
    assert len(prices.stored()) == 2 * 96


@pytest.mark.parametrize(
    ("service", "keys", "words"),
    [
        ("octopus", {"exchange_rate": None}, "prices in GBP"),
        ("entsoe", {"token": None}, "needs a token"),
        ("entsoe", {"zone": "DK"}, "Did you mean"),
    ],
)
def test_settings_that_cannot_work_are_errors(prices_from, service, keys, words):
    with pytest.raises(InputError, match=words):
        prices_from(service, **keys)


def test_price_files_are_kept_corrected_and_forgotten_as_readings_are(make_project, tmp_path):
    spot = {
        "files": "prices/*.csv",
        "time": {"column": "time", "marks": "start"},
        "column": "eur",
        "per": "MWh",
    }
    project = make_project(tariff={"import": {"spot": 1}, "spot": spot})
    (tmp_path / "prices").mkdir()

    def stored(name=None, *prices):
        if name:
            lines = "".join(f"2024-05-01 0{hour}:00,{price}\n" for hour, price in enumerate(prices))
            (tmp_path / "prices" / name).write_text(f"time,eur\n{lines}")
        update_prices(project)
        with project.warehouse.reading() as db:
            return (read_spot(db, project.site).prices * 1000).round().tolist()

    assert (stored("z.csv", 10, 20, 30), stored("a.csv", 10, 25)) == ([10, 20, 30], [10, 25, 30])
    for name in ("a.csv", "z.csv"):
        (tmp_path / "prices" / name).unlink()
    assert stored() == [10, 25, 30]
    forget(project, ["prices/a.csv"])
    assert stored() == [10, 20, 30]
    assert set(project.warehouse.frame("from raw_prices").published_at) == {local("2024-04-30 13:00")}
