"""The running plan and the latest: their advice, their schedules with the prices, and what they improve."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from energy_pipeline.plan.controller_files import in_force
from energy_pipeline.site.devices import AnyDevice, Heat
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import charts
from energy_pipeline.web.sections import MAX_ROWS, Section

AIMS = {
    "cost": ("Cost", "the bill at the connection"),
    "renewables": ("Renewables", "the mismatch between demand and generation"),
    "stability": ("Stability", "how unevenly demand is spread"),
    "combined": ("Together", "the rows above, each times its weight"),
}
LEVELS = {"battery": "energy in store", "vehicle": "energy towards its need", "heat": "temperature"}
CHEAP, DEAR = 0.25, 0.75  # of the way from the lowest import price to the highest

# The latest plan and, if that has not begun when it is issued, the one that runs until then.
SHOWN = """
    with latest as (from out_plan_summaries order by issued_at desc limit 1),
    running as (
        select plan.* from out_plan_summaries as plan, latest
        where plan.starts_at <= latest.issued_at and latest.issued_at < plan.ends_at
            and latest.starts_at > latest.issued_at + $step
        order by plan.issued_at desc limit 1
    )
    from running union from latest order by issued_at
"""


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    summaries = db.execute(SHOWN, {"step": site.step}).df()
    if site.plan is None or summaries.empty:
        return None
    latest = summaries.iloc[-1]
    rows, devices = (
        in_force(db, site, table, latest.issued_at) for table in ("out_plans", "out_device_plans")
    )
    query = "from out_plan_advice where issued_at = ? and ends_at > ? order by starts_at"
    advice = pd.concat(db.execute(query, [issue, latest.issued_at]).df() for issue in summaries.issued_at)
    rates = (
        db.execute("from out_plan_indicators where issued_at = ?", [latest.issued_at])
        .df()
        .set_index("indicator")
    )
    shifting = advice.action.str.startswith("use_")
    return {
        "summaries": list(summaries.astype(object).where(summaries.notna(), None).itertuples()),
        "advice": {
            "Demand": list(advice.text[shifting]),
            "Devices and generation": list(advice.text[~shifting]),
        },
        "max_rows": MAX_ROWS,
        "charts": _site_charts(site, rows) if len(rows) else [],
        "devices": {
            name: _device_charts(site, name, own, devices[devices.device == name], rows)
            for name, own in site.plan.all_devices.items()
            if name in set(devices.device)
        },
        "rates": [(*words, rates.loc[name]) for name, words in AIMS.items() if name in rates.index],
    }


def _site_charts(site: Site, rows: pd.DataFrame) -> list[Markup]:
    times, zone, can_shift = rows.starts_at, site.timezone, bool((rows.upper_kw > rows.lower_kw).any())
    demand: list[Any] = [
        *[charts.Band("Room to shift", times, rows.lower_kw, rows.upper_kw)] * can_shift,
        *(
            [charts.Line("Generation", times, rows.generation_kw, "amber")]
            if rows.generation_kw.any()
            else []
        ),
        *(
            [charts.Line("Held back", times, rows.curtailed_kw, "red")]
            if rows.curtailed_kw.max() > 0.01
            else []
        ),
        charts.Line("Forecast demand", times, rows.demand_kw, dashed=True),
        *[charts.Line("Planned demand", times, rows.planned_kw, "violet")] * can_shift,
    ]
    grid = [
        charts.Line(
            "Forecast, without devices", times, rows.demand_kw - rows.generation_kw, "grey", dashed=True
        ),
        charts.Line("With the plan", times, rows.grid_kw, "violet"),
    ]
    drawn = [
        charts.time_series("The plan against the forecast", demand, zone=zone, unit="kW"),
        charts.time_series("Import from the grid, less export", grid, zone=zone, unit="kW"),
    ]
    if site.tariff and np.ptp(rows[["import_price", "export_price"]].to_numpy(float), axis=0).any():
        prices = [
            charts.Line("Import", times, rows.import_price, "red", steps=True),
            charts.Line("Export", times, rows.export_price, "teal", steps=True),
        ]
        drawn.append(charts.time_series("Prices", prices, zone=zone, unit=f"{site.tariff.currency}/kWh"))
    return drawn


def _device_charts(
    site: Site, name: str, own: AnyDevice, rows: pd.DataFrame, plans: pd.DataFrame
) -> list[Markup]:
    times, zone, prices = rows.starts_at, site.timezone, _price_spans(site, plans)
    power = charts.Line("", times, rows.power_kw, "violet", steps=True, filled=True)
    drawn = [charts.time_series(f"{name}: power drawn", [*prices, power], zone=zone, unit="kW")]
    ends, title = times + site.step, f"{name}: {LEVELS.get(own.kind)}"
    if isinstance(own, Heat):
        lowest, highest = (np.full(len(rows), edge) for edge in own.comfort)
        band = charts.Band("Comfort", ends, lowest, highest, "teal")
        layers: list[Any] = [band, charts.Line("Planned", ends, rows.level, "violet")]
        drawn.append(charts.time_series(title, layers, zone=zone, unit="°C", from_zero=False))
    elif own.kind in LEVELS:
        level = charts.Line("", ends, rows.level, "blue", filled=True)
        drawn.append(charts.time_series(title, [level], zone=zone, unit="kWh"))
    return drawn


def _price_spans(site: Site, rows: pd.DataFrame) -> list[charts.Span]:
    """The cheap times and the dear ones, to be drawn behind a device's power."""
    price, spans = rows.import_price, []
    if not (site.tariff and (width := price.max() - price.min()) > 0):
        return []
    low, high = (price.min() + share * width for share in (CHEAP, DEAR))
    sides: dict[charts.Colour, tuple[str, pd.Series]] = {
        "green": (f"Cheap: up to {price[price <= low].max():.2f} {site.tariff.currency}/kWh", price <= low),
        "red": (f"Dear: from {price[price >= high].min():.2f} {site.tariff.currency}/kWh", price >= high),
    }
    for colour, (label, holds) in sides.items():
        for _, times in rows.starts_at[holds].groupby((~holds).cumsum()):
            spans.append(charts.Span(label, times.iloc[0], times.iloc[-1] + site.step, colour))
    return spans


SECTION = Section("The plan", chapter="plan", order=10, build=build)
