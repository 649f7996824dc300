"""How far the forecasts missed, by series, horizon and month, beside persistence."""

from typing import Any

import pandas as pd
from markupsafe import Markup

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import charts, formats, scores
from energy_pipeline.web.catalogue import ListedSeries, in_display_order
from energy_pipeline.web.issues import latest_issues
from energy_pipeline.web.sections import MAX_CHARTS, MAX_ROWS, Section

MAX_MONTHS = 24


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    forecasts = [found for issue in latest_issues(db, site) if (found := _forecast(db, issue.forecast))]
    return {"forecasts": forecasts} if forecasts else None


def _forecast(db: Connection, name: str) -> dict[str, Any] | None:
    overall = scores.pooled(db, "out_metrics", name, "series").set_index("series")
    if overall.empty:
        return None
    entries = in_display_order(db, overall.index)
    drawn = [entry.name for entry in entries[:MAX_CHARTS]]
    horizons = scores.pooled(db, "out_metrics_by_horizon", name, "series, horizon_hours", drawn)
    months = scores.pooled(db, "out_metrics", name, "series, month", drawn)
    details = [
        (
            entry,
            _by_horizon(entry, horizons[horizons.series == entry.name])
            + _by_month(entry, months[months.series == entry.name].tail(MAX_MONTHS)),
        )
        for entry in entries[:MAX_CHARTS]
    ]
    gains = overall.gain[[entry.name for entry in entries]].dropna()
    return {
        "name": name,
        "first_month": overall.first_month.min(),
        "last_month": overall.last_month.max(),
        "rows": [(entry, overall.loc[entry.name]) for entry in entries[:MAX_ROWS]],
        "total": len(entries),
        "compared": len(gains),
        "better": int((gains > 0).sum()),
        "details": [(entry, figures) for entry, figures in details if figures],
    }


def _by_horizon(entry: ListedSeries, rows: pd.DataFrame) -> Markup:
    if len(rows) < 2:
        return Markup()
    layers = [
        charts.Line("Forecast", rows.horizon_hours, rows.mae, entry.colour),
        charts.Line("Persistence", rows.horizon_hours, rows.persistence_mae, "grey", dashed=True),
    ]
    return charts.lines(
        "Usual miss by how far ahead", layers, x_label="Hours after the issue", unit=entry.unit
    )


def _by_month(entry: ListedSeries, rows: pd.DataFrame) -> Markup:
    if len(rows) < 2:
        return Markup()
    groups = [
        charts.Bars("Forecast", rows.mae, entry.colour),
        charts.Bars("Persistence", rows.persistence_mae, "grey"),
    ]
    return charts.columns(
        "Usual miss by month", [formats.month(m) for m in rows.month], groups, unit=entry.unit
    )


SECTION = Section("How good the forecasts were", chapter="accuracy", order=10, build=build)
