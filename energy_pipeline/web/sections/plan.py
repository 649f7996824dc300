"""The latest plan: its advice, its schedule against the forecast, and what it improves."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import charts
from energy_pipeline.web.sections import MAX_ROWS, Section

AIMS = {
    "cost": ("Cost", "the bill at the connection"),
    "renewables": ("Renewables", "the mismatch between demand and generation"),
    "stability": ("Stability", "how unevenly demand is spread"),
    "combined": ("Together", "all aims, by their weights"),
}

_RATES = """
    select indicator, any_value(weight) filter (issued_at = $issue) as weight,
        any_value(reduction_rate) filter (issued_at = $issue) as latest, median(reduction_rate) as typical
    from out_plan_indicators group by indicator having bool_or(issued_at = $issue)
"""


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    latest = db.execute("from out_plan_summaries order by issued_at desc limit 1").df()
    if site.plan is None or latest.empty:
        return None
    summary, which = latest.iloc[0], {"issue": latest.issued_at[0]}
    rows = db.execute("from out_plans where issued_at = $issue order by starts_at", which).df()
    advice = db.execute("from out_plan_advice where issued_at = $issue order by starts_at", which).df()
    rates = db.execute(_RATES, which).df().set_index("indicator")
    shifting = advice.action.str.startswith("use_")
    return {
        "summary": summary,
        "advice": {
            "Demand": list(advice.text[shifting]),
            "Battery and generation": list(advice.text[~shifting]),
        },
        "max_rows": MAX_ROWS,
        "charts": _charts(site, site.plan, rows) if len(rows) else [],
        "rates": [(*words, rates.loc[name]) for name, words in AIMS.items() if name in rates.index],
    }


def _charts(site: Site, plan: PlanSettings, rows: pd.DataFrame) -> list[Markup]:
    times, zone = rows.starts_at, site.timezone
    demand: list[Any] = [
        charts.Band("Room to shift", times, rows.lower_kw, rows.upper_kw),
        *(
            [charts.Line("Generation", times, rows.generation_kw, "amber")]
            if rows.generation_kw.any()
            else []
        ),
        charts.Line("Forecast demand", times, rows.demand_kw, dashed=True),
        charts.Line("Planned demand", times, rows.planned_kw, "violet"),
    ]
    grid = [
        charts.Line("Without the plan", times, rows.demand_kw - rows.generation_kw, "grey", dashed=True),
        charts.Line("With the plan", times, rows.grid_kw, "violet"),
    ]
    drawn = [
        charts.time_series("The plan against the forecast", demand, zone=zone, unit="kW"),
        charts.time_series("Import from the grid, less export", grid, zone=zone, unit="kW"),
    ]
    if plan.battery:
        stored = [charts.Line("", times + site.step, rows.stored_kwh, "green", filled=True)]
        drawn.append(charts.time_series("Energy in the battery", stored, zone=zone, unit="kWh"))
    if site.tariff and np.ptp(rows[["import_price", "export_price"]].to_numpy(float), axis=0).any():
        prices = [
            charts.Line("Import", times, rows.import_price, "red", steps=True),
            charts.Line("Export", times, rows.export_price, "teal", steps=True),
        ]
        drawn.append(charts.time_series("Prices", prices, zone=zone, unit=f"{site.tariff.currency}/kWh"))
    return drawn


SECTION = Section("The plan", chapter="plan", order=10, build=build)
