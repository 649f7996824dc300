import pandas as pd
import pytest

from energy_pipeline.ingest.store import update_prices
from energy_pipeline.warehouse.findings import open_findings

SPOT = {"files": "prices.csv", "time": {"column": "time", "marks": "start"}, "column": "eur", "per": "MWh"}
TARIFF = {"import": {"spot": 1}, "spot": SPOT}


def deliver(village, *cheap_hours):
    """Prices from 9 May on, with one cheap hour in each day."""
    times = pd.date_range("2024-05-09", periods=24 * len(cheap_hours), freq="h")
    prices = [10 if time.hour == cheap_hours[time.day - 9] else 300 for time in times]
    pd.DataFrame({"time": times, "eur": prices}).to_csv(
        village.project.site.folder / "prices.csv", index=False
    )
    update_prices(village.project)


def plans_again(village, at):
    return village.replan(at) is not None


def charging_hours(village):
    rows = village.rows().query("import_price < 0.1 and battery_kw > 1")
    return rows.starts_at.dt.tz_convert("Europe/Berlin").dt.hour.tolist()


def warnings(village):
    with village.project.warehouse.reading() as db:
        return [each.kind for each in open_findings(db) if each.needs_attention]


def issued_before_the_prices(make_village):
    village = make_village(
        TARIFF, weights={"cost": 1}, scenarios=0, battery={"capacity_kwh": 10, "power_kw": 5}
    )
    deliver(village, 2, 2)
    village.forecast("2024-05-10 12:00")
    village.run("2024-05-10 12:00", live=True)
    assert warnings(village) == ["plan"]
    village.replan("2024-05-10 12:01")  # for the rest of that day
    return village


def test_late_prices_give_one_more_plan(make_village):
    village = issued_before_the_prices(make_village)
    assert (plans_again(village, "2024-05-10 14:00"), warnings(village)) == (False, [])
    deliver(village, 2, 2, 20)
    assert village.replan("2024-05-10 15:00").reason == "The prices changed."
    assert not any(plans_again(village, f"2024-05-10 {at}") for at in ("15:10", "23:00"))
    assert (charging_hours(village)[-2:], warnings(village)) == ([2, 20], [])


def test_prices_that_come_after_the_plan_began_plan_the_rest_from_the_charge_by_then(make_village):
    village = issued_before_the_prices(make_village)
    deliver(village, 2, 2, 20)
    last = village.replan("2024-05-11 03:00")
    first, running, _ = village.rows("out_plan_summaries").itertuples()
    before = village.rows().set_index(["issued_at", "starts_at"]).stored_kwh
    assert (last.starts_at, last.ends_at) == (village.local("2024-05-11 03:00"), first.ends_at)
    assert last.start_kwh == pytest.approx(before[running.issued_at, village.local("2024-05-11 02:00")])
