"""The models in use: each series' latest fit for the primary forecast (see `latest_issues`)."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web.catalogue import ListedSeries, in_display_order
from energy_pipeline.web.issues import latest_issues


@dataclass(frozen=True)
class CurrentModelRows:
    forecast: str
    entries: list[ListedSeries]
    rows: pd.DataFrame

    def of(self, entry: ListedSeries) -> pd.DataFrame:
        return self.rows[self.rows.series == entry.name]


def current_model_rows(
    db: Connection, site: Site, table: Literal["core_clusters", "core_contest", "core_inputs", "core_models"]
) -> CurrentModelRows | None:
    """The rows of `table` that describe the models in use, or None if there are none."""
    if not (issues := latest_issues(db, site)):
        return None
    rows = db.execute(
        f"""
        from {table} semi join (
            select forecast, series, max(cutoff) as cutoff from core_models
            where forecast = ? and cutoff <= ? group by all
        ) using (forecast, series, cutoff)
        """,
        [issues[0].forecast, issues[0].issued_at],
    ).df()
    return (
        CurrentModelRows(issues[0].forecast, in_display_order(db, rows.series.unique()), rows)
        if len(rows)
        else None
    )
