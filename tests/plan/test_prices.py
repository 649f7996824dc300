from datetime import date

import pandas as pd
import pytest

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.store import update_prices
from energy_pipeline.plan.prices import PriceList

SPOT = {"files": "prices.csv", "time": {"column": "time", "marks": "start"}, "column": "eur", "per": "MWh"}


def berlin(*times):
    return pd.DatetimeIndex(times, tz="Europe/Berlin").tz_convert("UTC")


def price_list(project):
    update_prices(project)
    with project.warehouse.reading() as db:
        return PriceList.of(db, project.site)


def write_prices(folder, first, step, prices):
    times = pd.date_range(first, periods=len(prices), freq=step)
    pd.DataFrame({"time": times, "eur": prices}).to_csv(folder / "prices.csv", index=False)


@pytest.mark.parametrize(
    ("time", "price"),
    [
        ("2024-12-25 17:00", 1),  # a Wednesday, but a holiday
        ("2024-12-18 17:00", 2),
        ("2025-03-31 16:00", 2),
        ("2025-04-01 16:00", 5),
        ("2024-12-21 17:00", 5),  # a Saturday
        ("2024-12-18 21:00", 5),
        ("2024-07-01 23:00", 3),
        ("2024-10-27 06:00", 3),  # the clocks went back this night
        ("2024-10-27 07:00", 5),
        ("2024-06-30 22:00", 4),
        ("2024-07-01 12:00", 5),
    ],
)
def test_the_first_line_that_matches_the_local_time_wins(make_project, time, price):
    lines = [
        {"price": 1, "days": "holiday"},
        {"price": 2, "hours": "16:00-21:00", "days": "mon-fri", "months": "nov-mar"},
        {"price": 3, "hours": "23:00-07:00"},
        {"price": 4, "from": date(2024, 1, 1), "to": date(2024, 6, 30)},
        {"price": 5},
    ]
    project = make_project(country="DE", tariff={"import": lines})
    assert price_list(project).final(berlin(time)).import_ == [price]


def test_a_price_that_changes_within_an_interval_is_averaged_to_an_exact_decimal(make_project):
    community = [{"price": 0.1, "hours": "10:30-13:00"}, {"price": 0.2}]
    project = make_project(tariff={"import": 0.2869, "community": community})
    prices = price_list(project).final(berlin("2024-01-01 10:00"))
    assert [str(p[0]) for p in (prices.import_, prices.export, prices.community)] == ["0.2869", "0.0", "0.15"]


def test_a_price_file_is_averaged_to_the_step_and_priced_with_tax_and_fees(make_project, tmp_path):
    write_prices(tmp_path, "2024-05-01", "15min", [100, 100, 60, 60, -40, -40, -40, -40])
    lines = [{"spot": 1.25, "price": 0.1}, {"price": 0.3}]
    project = make_project(tariff={"import": lines, "export": [{"spot": 1}, {"price": 0}], "spot": SPOT})
    prices = price_list(project).final(berlin("2024-05-01 00:00", "2024-05-01 01:00", "2024-05-01 02:00"))
    assert list(prices.import_) == [0.2, 0.05, 0.3]
    assert list(prices.export) == [0.08, -0.04, 0]


@pytest.mark.parametrize(("moment", "price", "guessed"), [("12:59", 0.005, True), ("13:00", 0.029, False)])
def test_a_spot_price_is_known_only_from_its_publication(make_project, tmp_path, moment, price, guessed):
    write_prices(tmp_path, "2024-05-01", "1h", range(48))
    prices = price_list(make_project(tariff={"import": {"spot": 1}, "spot": SPOT}))
    expected, was_guessed = prices.expected(berlin("2024-05-02 05:00"), berlin(f"2024-05-01 {moment}")[0])
    assert (expected.import_[0], was_guessed[0]) == (price, guessed)


def test_a_late_price_is_guessed_from_the_same_local_hour_after_the_clocks_change(make_project, tmp_path):
    write_prices(tmp_path, "2024-03-30", "1h", range(24))
    prices = price_list(make_project(tariff={"import": {"spot": 1}, "spot": SPOT}))
    expected, _ = prices.expected(berlin("2024-03-31 18:00", "2024-04-01 02:00"), berlin("2024-03-31")[0])
    assert list(expected.import_) == [0.018, 0.002]


@pytest.mark.parametrize(("decimal", "price"), [(",", 0.00125), (".", 1.25)])
def test_a_price_file_takes_the_keys_that_settle_how_it_is_read(make_project, tmp_path, decimal, price):
    text = "time;cena zł\n2024-05-01 00:00;1,250\n2024-05-01 01:00;1,500\n"
    (tmp_path / "prices.csv").write_bytes(text.encode("cp1250"))
    spot = SPOT | {"column": "cena zł", "encoding": "cp1250", "decimal": decimal}
    project = make_project(tariff={"import": {"spot": 1}, "spot": spot})
    assert price_list(project).final(berlin("2024-05-01 00:00")).import_ == [price]


@pytest.mark.parametrize(("given", "code"), [("dkk", "DKK"), ("€", "EUR")])
def test_a_currency_becomes_its_code(make_project, given, code):
    assert make_project(tariff={"import": 1, "currency": given}).site.tariff.currency == code


def test_a_time_without_a_price_is_named(make_project):
    project = make_project(tariff={"import": {"price": 0.3, "from": date(2024, 1, 1)}})
    starts = berlin("2023-12-31 23:00", "2024-01-01 00:00")
    assert "no import price for 2023-12-31 23:00" in price_list(project).final(starts).describe_gap(
        starts, project.site.timezone
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tariff": {"import": [{"price": 1, "hours": "07:00-22:00"}]}}, "no line gives a price for 00:00"),
        ({"tariff": {"import": [{"price": 1, "hours": "7-25"}]}}, '"25" is not a time of day'),
        ({"tariff": {"import": [{"price": 1, "days": "mon-fry"}]}}, 'Did you mean "fri"'),
        ({"tariff": {"import": [{"days": "mon"}]}}, "a line needs a price"),
        ({"tariff": {"import": [{"price": 1, "days": "holiday"}, {"price": 2}]}}, "Give the site's country"),
        ({"tariff": {"import": {"spot": 1}}}, "Name their files"),
        ({"tariff": {"import": 1, "currency": "kr"}}, "code of three letters"),
        ({"plan": {"weights": {"cost": 0}}}, "every weight is zero"),
        ({"plan": {"weights": {"cost": 1}}}, "there is no tariff"),
        ({"plan": {"flexibility": 10}}, "a share of demand from 0 to 1"),
        ({"plan": {"flexibility": "controllable"}}, "split_controllable: true"),
        ({"plan": {"issue": "0 13 * * *"}}, "picks none of the issues"),
        ({"plan": {"battery": {"capacity_kwh": 1, "power_kw": 1, "floor": 1}}}, "below the ceiling"),
    ],
)
def test_a_mistake_in_tariff_or_plan_is_named(make_project, keys, message):
    if "plan" in keys:
        keys = {"plan": {"forecast": "day_ahead"} | keys["plan"]}
    with pytest.raises(InputError, match=message):
        make_project(**keys)
