"""Which days behave alike, as a month by weekday grid."""

import calendar
from typing import Any

import pandas as pd
from markupsafe import Markup

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import charts, formats
from energy_pipeline.web.catalogue import ListedSeries
from energy_pipeline.web.current_models import current_model_rows
from energy_pipeline.web.sections import MAX_CHARTS, Section


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    if (fitted := current_model_rows(db, site, "core_clusters")) is None:
        return None
    groups = fitted.rows.groupby("series").cluster.nunique()
    # Series with several clusters are the more informative, so they come first.
    shown = sorted(fitted.entries, key=lambda entry: groups[entry.name] == 1)[:MAX_CHARTS]
    split = [entry for entry in shown if groups[entry.name] > 1]
    return {
        "grids": [_grid(entry, fitted.of(entry)) for entry in split or shown[:1]],
        "unsplit": [entry.label for entry in fitted.entries if groups[entry.name] == 1],
        "split": int((groups > 1).sum()),
        "unseen": not fitted.rows.seen.all(),
    }


def _grid(entry: ListedSeries, rows: pd.DataFrame) -> Markup:
    rows = rows.sort_values(["month", "weekday"])
    numbers, groups = pd.factorize(rows.cluster)
    table = rows.assign(group=(numbers + 1).astype(str)).pivot(index="weekday", columns="month")
    names = table["group"].rename(
        index=lambda weekday: calendar.day_abbr[weekday - 1], columns=lambda month: calendar.month_abbr[month]
    )
    return charts.class_grid(
        f"{entry.label}: {formats.count(len(groups), 'group')}", names, faint=~table["seen"]
    )


SECTION = Section("Days that behave alike", chapter="accuracy", order=30, build=build)
