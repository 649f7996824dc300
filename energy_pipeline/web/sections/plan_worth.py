"""What the plans were worth, replayed against what happened."""

from typing import Any

from markupsafe import Markup

from energy_pipeline.plan.worth import total_worth
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.web import charts, formats
from energy_pipeline.web.sections import Section

SCENARIOS = {
    "no_plan": "No plan",
    "battery": "The plans' battery, with no demand shifted",
    "plan": "The plans, followed in full",
    "foresight_battery": "Perfect foresight, with no demand shifted",
    "foresight": "Perfect foresight, followed in full",
}
MAX_MONTHS = 24

_MONTHLY = f"""
    select month,
        sum(cost) filter (scenario = 'no_plan') - sum(cost) filter (scenario = 'battery') as by_battery,
        sum(cost) filter (scenario = 'battery') - sum(cost) filter (scenario = 'plan') as by_shifting
    from out_plan_worth_monthly group by month order by month desc limit {MAX_MONTHS}
"""


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    worth = total_worth(db)
    if site.plan is None or worth.empty:
        return None
    has_battery = site.plan.battery is not None
    currency = site.tariff.currency if site.tariff else None
    shown = {name: words for name, words in SCENARIOS.items() if has_battery or "battery" not in name}
    return {
        "scenarios": [(words, worth.loc[name]) for name, words in shown.items()],
        "worth": worth,
        "currency": currency,
        "has_battery": has_battery,
        "replayed": scalar(db, "select count(distinct issued_at) from out_plan_worth"),
        "issued": scalar(db, "select count(distinct issued_at) from out_plans"),
        "chart": _by_month(db, currency, has_battery) if currency else "",
    }


def _by_month(db: Connection, currency: str, has_battery: bool) -> Markup:
    months = db.execute(_MONTHLY).df()[::-1]
    groups = [charts.Bars("By the battery", months.by_battery, "green")] if has_battery else []
    groups.append(charts.Bars("By shifting (assumed)", months.by_shifting, "violet"))
    names = [formats.month(month) for month in months.month]
    return charts.columns("Saving by month", names, groups, unit=currency, stacked=True)


SECTION = Section("What the plans were worth", chapter="plan", order=20, build=build)
