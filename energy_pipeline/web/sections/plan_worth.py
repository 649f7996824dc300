"""What the plans were worth, replayed against what happened."""

from typing import Any

from markupsafe import Markup

from energy_pipeline.plan.current_setpoints import kinds_of
from energy_pipeline.plan.worth import total_worth
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import charts, formats
from energy_pipeline.web.sections import Section

SCENARIOS = {
    "no_plan": "No plan",
    "rule": "The plain rule: batteries store a surplus and cover a need",
    "battery": "The plans' devices, with no demand shifted",
    "plan": "The plans, followed in full",
    "foresight_battery": "Perfect foresight, with no demand shifted",
    "foresight": "Perfect foresight, followed in full",
}
FAULTS = {
    "unmet_kwh": "kWh missing at deadlines",
    "cold_kelvin_hours": "Kelvin hours below comfort",
    "hours_over_limit": "Hours over the import limit",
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
    plan, currency = site.plan, site.tariff.currency if site.tariff else None
    has_devices, shifts = bool(kinds_of(site)), bool(plan.flexibility)
    hidden = ["rule"] * (not plan.has_battery) + ["battery", "foresight_battery"] * (
        not (has_devices and shifts)
    )
    [(first, last)] = db.execute("select min(starts_at), max(starts_at) from out_plan_hindsight").fetchall()
    return {
        "scenarios": [
            (SCENARIOS[name], worth.loc[name])
            for name in SCENARIOS
            if name in worth.index.drop(hidden, "ignore")
        ],
        "worth": worth,
        "currency": currency,
        "has_devices": has_devices,
        "shifts": shifts,
        "has_other_aims": bool(plan.weights.renewables or plan.weights.stability),
        "faults": {name: title for name, title in FAULTS.items() if worth[name].any()},
        "first": first,
        "last": last,
        "chart": _by_month(db, currency, has_devices=has_devices, shifts=shifts) if currency else "",
    }


def _by_month(db: Connection, currency: str, *, has_devices: bool, shifts: bool) -> Markup:
    months = db.execute(_MONTHLY).df()[::-1]
    groups = [charts.Bars("By the devices", months.by_battery, "green")] if has_devices else []
    if shifts or not has_devices:
        groups.append(charts.Bars("By shifting (assumed)", months.by_shifting, "violet"))
    names = [formats.month(month) for month in months.month]
    return charts.columns("Saving by month", names, groups, unit=currency, stacked=True)


SECTION = Section("What the plans were worth", chapter="plan", order=20, build=build)
