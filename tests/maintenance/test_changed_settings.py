"""A changed site.yaml refits what it affects and no more."""

import shutil

import pandas as pd
import pytest

from tests.made_up import demand, hours, replay, sunshine, write_site

TIMES = hours("2023-01-10", "2023-03-04")
READINGS = pd.DataFrame(
    {"home": demand(TIMES), "shop": demand(TIMES, seed=1), "roof": sunshine(TIMES)}, TIMES
)
SERIES = {"roof": {"kind": "solar", "capacity_kw": 10}, "*": {"kind": "demand"}}
FORECASTS = {
    "noon": {"issue": "0 12 * * *", "horizon": "6h"},
    "dawn": {"issue": "0 6 * * *", "horizon": "3h"},
}
KEYS = {
    "effort": "fast",
    "series": SERIES,
    "forecasts": FORECASTS,
    "tariff": {"currency": "EUR", "import": 0.30, "export": 0.08, "community": 0.20},
    "community": {"members": {"ash": {"series": ["home"], "key": 0.5}}},
}
HARMLESS = {
    "name": "Renamed",
    "tariff": KEYS["tariff"] | {"import": 0.35},
    "community": {"members": {"ash": {"series": ["home"], "key": 0.7}}},
    "plan": {"forecast": "noon"},
    "webhook": "$ALERT_URL",
    "keep": "7d",
}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    replay(project := write_site(tmp_path_factory.mktemp("site"), READINGS, **KEYS), "2023-03")
    return project


def models(project):
    return set(
        project.warehouse.frame("select forecast, series, file from core_models").itertuples(index=False)
    )


@pytest.mark.parametrize(
    ("change", "refitted"),
    [
        (HARMLESS, set()),
        ({"series": SERIES | {"roof": {"kind": "solar", "capacity_kw": 12}}}, {"noon roof", "dawn roof"}),
        ({"series": SERIES | {"shop": {"kind": "demand", "models": ["linear"]}}}, {"noon shop", "dawn shop"}),
        (
            {"forecasts": FORECASTS | {"dawn": {"issue": "0 6 * * *", "horizon": "4h"}}},
            {"dawn home", "dawn shop", "dawn roof"},
        ),
    ],
    ids=["prices and names", "a capacity", "a series' models", "a horizon"],
)
def test_a_change_refits_only_what_it_affects(fitted, tmp_path, change, refitted):
    shutil.copytree(fitted.home, tmp_path / fitted.home.name)
    project = write_site(tmp_path, READINGS, **KEYS | change)
    count, rows = replay(project, "2023-03")

    assert {f"{forecast} {series}" for forecast, series, _ in models(project) - models(fitted)} == refitted
    assert (count, rows > 0) == (len(refitted), bool(refitted))
