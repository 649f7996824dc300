import re

import pandas as pd
import pytest

from energy_pipeline.community.market_months import update_market
from energy_pipeline.web.sections import draw

MEMBERS = {"<i>ash</i>": {"series": ["a"], "key": 0.5}, "roof": {"series": ["roof"]}}
MARKET = {"forecast": "next", "limits": {"<i>ash</i>": {"bid": 0.2}, "roof": {"ask": 0.1}}}


def words(project, section):
    with project.warehouse.reading() as db:
        html = draw(section, db, project.site)
    assert "<i>ash" not in (html or "")
    return html and " ".join(re.sub(r"<[^>]+>", " ", html).split())


def test_community_section_shows_the_last_whole_month(community_project, load_readings):
    project = community_project(MEMBERS)
    assert words(project, "community") is None
    load_readings(project, {"a": [4] * 30, "roof": [2] * 30}, start="2024-02-29")
    text = words(project, "community")
    assert "In Feb 2024 the members shared 24 kWh of the 48 kWh" in text
    assert "Self-sufficiency 25%" in text
    assert "Saved 5.28 EUR" in text  # 24 kWh at 0.30 less 0.08


@pytest.mark.parametrize(
    ("forecast_kw", "verdict"),
    [
        (1, "No, today's sharing saves as much: bidding on forecasts, the members would have saved 0.22 EUR"),
        # Ash pays 0.20 for each of 3 kWh, and sells the 2 that it did not need at 0.08.
        (3, "No, today's sharing saves as much: bidding on forecasts, the members would have saved 0.22 EUR"),
        (9, "No: bidding on forecasts, the members would have lost 1.10 EUR"),
        (0, "No: no bid ever met an offer"),
    ],
)
def test_market_section_says_whether_it_would_pay(
    community_project, load_readings, issue, forecast_kw, verdict
):
    project = community_project(MEMBERS, market=MARKET)
    load_readings(project, {"a": [1], "roof": [3]})
    issue(project, pd.DataFrame({"series": ["a", "roof"], "mean": forecast_kw, "hours_before": 0}))
    update_market(project.warehouse, project.site, project.site.market)
    assert words(project, "market").startswith(verdict)


@pytest.mark.parametrize(
    ("forecast_kw", "verdict"), [(1, "Yes: bidding"), (3, "Yes, but not for everyone: bidding")]
)
def test_a_market_pays_only_if_it_saves_more_than_the_sharing(
    community_project, load_readings, issue, forecast_kw, verdict
):
    """By its key Ash gets 0.3 of the 1 kWh that it needs, and on the market all of it."""
    project = community_project(MEMBERS | {"<i>ash</i>": {"series": ["a"], "key": 0.1}}, market=MARKET)
    load_readings(project, {"a": [1], "roof": [3]})
    issue(project, pd.DataFrame({"series": ["a", "roof"], "mean": forecast_kw, "hours_before": 0}))
    update_market(project.warehouse, project.site, project.site.market)
    assert words(project, "market").startswith(verdict)
