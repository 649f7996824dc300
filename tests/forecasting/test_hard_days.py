"""Heat waves, panels behind a meter, holidays, and the weeks after curtailment."""

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.warehouse.settings import store_settings
from energy_pipeline.warehouse.sql_models import with_ancestors
from tests.made_up import (
    ZONE,
    forecasts,
    hours,
    irradiance,
    replay,
    school,
    temperature,
    utc,
    with_weather,
    write_site,
)

SUMMER = hours("2023-03-01", "2023-08-10")
LOCAL_HOUR = SUMMER.tz_convert(ZONE).hour.to_numpy()
HOTTEST = utc("2023-08-04")


@pytest.mark.parametrize("models", [None, ["lightgbm"]])
def test_a_net_load_is_forecast_in_heat_beyond_any_it_has_seen_and_under_its_own_panels(tmp_path, models):
    days = (SUMMER - HOTTEST) / pd.Timedelta("1D")
    degrees = 10 + temperature(SUMMER - pd.Timedelta("8h")) + 15 * np.exp(-(((days - 0.6) / 1.2) ** 2))
    light, evening = irradiance(SUMMER), 0.4 + np.exp(-(((LOCAL_HOUR - 17) / 4) ** 2))
    net = 10 + 4 * evening + 2 * evening * np.maximum(degrees - 21, 0) - 0.02 * light
    net += np.random.default_rng(0).normal(0, 0.7, len(SUMMER))
    project = write_site(
        tmp_path, pd.DataFrame({"street": net}, SUMMER), series={"*": {"kind": "net"}}, models=models
    )
    replay(project := with_weather(project, SUMMER, temperature=degrees, irradiance=light), "2023-08")

    rows = forecasts(
        project, "series = 'street' and starts_at::date > issued_at::date and actual is not null"
    )
    hot = rows[rows["starts_at"].dt.floor("D") == HOTTEST]
    assert hot["actual"].max() > 1.3 * net[SUMMER < "2023-08-01"].max()
    assert hot["mean"].max() == pytest.approx(hot["actual"].max(), rel=0.2)
    noon = rows[(rows["starts_at"] > "2023-08-07") & rows["starts_at"].dt.hour.between(9, 13)]
    assert (noon["mean"] - noon["actual"]).abs().mean() < 2  # the clouds move it by up to 14


AUTUMN = hours("2023-10-05", "2024-01-02")  # from after the last holiday before Christmas
CHRISTMAS = ("2023-12-25", "2023-12-26")


@pytest.fixture(scope="module", params=["fast", "standard"])
def first_christmas(request, tmp_path_factory):
    is_shut = AUTUMN.tz_convert(ZONE).strftime("%F").isin([*CHRISTMAS, "2024-01-01"])
    load = np.where(is_shut, 5 * np.random.default_rng(1).normal(1, 0.04, len(AUTUMN)), school(AUTUMN))
    readings = pd.DataFrame({"school": load}, AUTUMN)
    project = write_site(tmp_path_factory.mktemp("site"), readings, country="DE", effort=request.param)
    replay(project, "2023-12")
    return project


def test_a_school_is_shut_on_the_first_holiday_it_meets_and_open_the_day_after(first_christmas):
    rows = forecasts(first_christmas, "series = 'school' and hour(starts_at) = 10")
    means = rows.groupby(rows["starts_at"].dt.strftime("%F"))["mean"].first()
    assert means[list(CHRISTMAS)].max() < 13
    assert means["2023-12-27"] > 33


def test_metrics_give_the_errors_on_the_highest_days_and_on_holidays(first_christmas):
    with first_christmas.warehouse.transaction() as db:
        store_settings(db, first_christmas.site, has_sensors=False)
        for model in with_ancestors("out_metrics"):
            model.build(db)
        found = db.sql("from out_metrics where series = 'school'").df().iloc[0]
        readings = db.sql("select starts_at, value from core_readings where series = 'school'").df()

    def day_of(frame):
        return frame["starts_at"].dt.tz_convert(ZONE).dt.strftime("%F")

    rows = forecasts(first_christmas, "series = 'school' and actual is not null")
    top = readings.groupby(day_of(readings))["value"].max()["2023-12-01":].nlargest(2).index
    for name, days in {"top_days": top, "holiday": [*CHRISTMAS, "2024-01-01"]}.items():
        own = rows[day_of(rows).isin(days)]
        assert found[f"{name}_intervals"] == len(own)
        assert found[f"{name}_mae"] == pytest.approx((own[0.5] - own["actual"]).abs().mean())
        assert found[f"{name}_bias"] == pytest.approx((own["mean"] - own["actual"]).mean())


def roof_forecast(folder, lowered_to, first, end):
    """The forecast for 3 August, and what the roof could give."""
    light = irradiance(SUMMER) * 0.3 + 0.7 * irradiance(SUMMER, 1).reshape(-1, 24).max(axis=0)[SUMMER.hour]
    possible = pd.Series(0.01 * light * np.random.default_rng(0).normal(1, 0.02, len(SUMMER)), SUMMER)
    power = possible.mask((first <= SUMMER) & (end > SUMMER), possible.clip(upper=lowered_to))
    project = with_weather(
        write_site(folder, power.to_frame("roof"), effort="fast"), SUMMER, irradiance=light
    )
    replay(project, at=utc("2023-08-02 10:00"))
    assert (
        len(project.warehouse.frame("from core_readings where mask_reason in ('curtailed', 'stopped')")) > 25
    )
    rows = forecasts(project, "series = 'roof' and starts_at >= '2023-08-03'").set_index("starts_at")
    return rows, possible[rows.index]


@pytest.mark.parametrize("lowered_to", [3, 0], ids=["curtailment", "outage"])
@pytest.mark.parametrize("first, end", [("2023-07-19", "2023-07-25"), ("2023-07-04", "2023-08-01")])
def test_a_loss_that_has_ended_does_not_lower_the_forecast(tmp_path, lowered_to, first, end):
    rows, possible = roof_forecast(tmp_path, lowered_to, first, end)
    assert rows["mean"].sum() == pytest.approx(possible.sum(), rel=0.025)


@pytest.mark.parametrize("lowered_to, first", [(3, "2023-07-28"), (3, "2023-07-10"), (0, "2023-07-10")])
def test_a_loss_that_goes_on_does_and_the_interval_allows_for_its_end(tmp_path, lowered_to, first):
    rows, possible = roof_forecast(tmp_path, lowered_to, first, "2023-08-10")
    assert rows["mean"].max() == lowered_to
    assert set(rows["fallback"]) == {"lowered output"}
    assert rows[0.975].max() > 0.95 * possible.max()
