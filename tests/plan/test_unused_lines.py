from datetime import date

import pytest

from energy_pipeline.plan.unused_lines import check_tariff, unused_lines
from energy_pipeline.site.tariff import TariffLine
from energy_pipeline.warehouse.findings import open_findings

MARCH = {"from": date(2024, 3, 1), "to": date(2024, 3, 31)}


@pytest.mark.parametrize(
    ("lines", "unused"),
    [
        ([{}, {"from": date(2024, 3, 1)}], {1: True}),
        ([{"from": date(2024, 3, 1)}, {}], {}),
        ([{"hours": "06:00-18:00"}, {"hours": "18:00-06:00"}, {}], {2: True}),
        ([{"days": "mon-fri"}, {"days": "holidays"}, {}], {}),
        ([{}, {"days": "holidays"}], {1: True}),
        ([{"spot": 1}, {}], {}),
        ([MARCH | {"months": "jul"}, {}], {0: False}),
        ([{"months": "mar"}, MARCH, {}], {1: True}),
    ],
)
def test_line_is_unused_if_earlier_ones_cover_it_or_no_day_fits(lines, unused):
    assert unused_lines([TariffLine.model_validate({"price": 0.3} | line) for line in lines]) == unused


def test_unused_line_is_a_finding_until_it_is_moved_up(make_project):
    def findings(lines):
        project = make_project(tariff={"import": lines})
        with project.warehouse.transaction() as db:
            check_tariff(db, project.site)
            return open_findings(db)

    lines = [{"price": 0.3}, {"price": 0.4, "hours": "17:00-20:00"}]
    [finding] = findings(lines)
    assert (finding.subject, "Line 2" in finding.cause, "0.4" in finding.effect) == (
        "tariff.import",
        True,
        True,
    )
    assert findings(lines[::-1]) == []
