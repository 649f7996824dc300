"""The latest issue of each forecast, with its ranges."""

from datetime import timedelta
from typing import Any

import pandas as pd
from markupsafe import Markup

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import charts
from energy_pipeline.web.catalogue import ListedSeries, in_display_order
from energy_pipeline.web.issues import Issue, bands, latest_issues
from energy_pipeline.web.measured import measured_layers
from energy_pipeline.web.sections import MAX_ROWS, Section

MAX_DRAWN = 8
LEAD_IN = timedelta(hours=12)
MIN_POINTS = 3  # a shorter forecast is listed, not drawn


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    forecasts = [_forecast(db, site, issue) for issue in latest_issues(db, site)]
    return {"forecasts": forecasts} if forecasts else None


def _forecast(db: Connection, site: Site, issue: Issue) -> dict[str, Any]:
    source, which = "out_forecasts where forecast = ? and issued_at = ?", [issue.forecast, issue.issued_at]
    names = [row[0] for row in db.execute(f"select distinct series from {source}", which).fetchall()]
    entries = in_display_order(db, names)
    shown = entries[: MAX_DRAWN + MAX_ROWS]
    query = (
        f"select series, starts_at, mean, levels, quantiles from {source} and series in ? order by starts_at"
    )
    rows = db.execute(query, [*which, [entry.name for entry in shown]]).df()
    by_series = dict(list(rows.groupby("series")))
    drawn = MAX_DRAWN if rows.starts_at.nunique() >= MIN_POINTS else 0
    return {
        "issue": issue,
        "ends_at": rows.starts_at.max() + site.step,
        "charts": [_chart(db, site, issue, entry, by_series[entry.name]) for entry in shown[:drawn]],
        "listed": [(entry, _peak(entry, by_series[entry.name])) for entry in shown[drawn:]],
        "total": len(entries),
    }


def _chart(db: Connection, site: Site, issue: Issue, entry: ListedSeries, rows: pd.DataFrame) -> Markup:
    layers: list[charts.Layer] = [
        *bands(rows, entry.colour),
        *measured_layers(db, entry, issue.issued_at - LEAD_IN, rows.starts_at.max()),
        charts.Line("Forecast", rows.starts_at, rows["mean"], entry.colour),
        charts.Marker("Issued", issue.issued_at),
    ]
    return charts.time_series(
        entry.label, layers, zone=site.timezone, unit=entry.unit, from_zero=entry.is_power
    )


def _peak(entry: ListedSeries, rows: pd.DataFrame) -> dict[str, Any]:
    peak = rows.loc[[rows["mean"].idxmax()]]
    return {
        "mean": rows["mean"].mean(),
        "peak": peak["mean"].iloc[0],
        "at": peak.starts_at.iloc[0],
        "band": next(iter(bands(peak, entry.colour)), None),
    }


SECTION = Section("The next forecast", chapter="forecast", order=10, build=build)
