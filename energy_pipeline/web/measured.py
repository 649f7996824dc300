"""A series' readings as layers of a chart, with false values marked at the edge."""

from datetime import datetime

import pandas as pd

from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.sql_models import with_ancestors
from energy_pipeline.web.catalogue import ListedSeries
from energy_pipeline.web.charts import Colour, Layer, Line, OffScale

FALSE: dict[str, tuple[str, Colour]] = {
    "impossible": ("Impossible", "red"),
    "excluded": ("Excluded", "grey"),
    "corrected": ("Before correction", "violet"),
}
_SHOWN = "series = $series and quantity = $quantity and starts_at between $first and $last"


def measured_layers(db: Connection, entry: ListedSeries, first: datetime, last: datetime) -> list[Layer]:
    """The series' readings from `first` to `last` inclusive, and the operator's corrections of them."""
    which = {"series": entry.name, "quantity": entry.quantity, "first": first, "last": last}
    query = f"select starts_at, value, corrected_value, mask_reason from core_readings where {_SHOWN}"
    rows = db.execute(f"{query} order by starts_at", which).df()
    reasons = rows.mask_reason
    if reasons.eq("from_masked").any():
        query = f"select starts_at, reason from {false_readings()} where {_SHOWN}"
        reasons = rows.merge(db.execute(query, which).df(), how="left").reason
    return [
        Line("Measured", rows.starts_at, rows.value.mask(reasons.isin(FALSE)), "ink"),
        Line("Corrected", rows.starts_at, rows.corrected_value, "violet"),
        *off_scale(rows.starts_at, rows.value, reasons),
    ]


def false_readings() -> str:
    """stg_false_readings as a subquery, because the report can be drawn before a run has built the view."""
    views = ", ".join(f"{view.name} as (\n{view.sql}\n)" for view in with_ancestors("stg_false_readings"))
    return f"(with {views} from stg_false_readings)"


def off_scale(x: pd.Series, y: pd.Series, reasons: pd.Series) -> list[OffScale]:
    """A layer for each reason that makes values false."""
    return [
        OffScale(label, x[own], y[own], colour)
        for reason, (label, colour) in FALSE.items()
        if (own := reasons.isin([reason])).any()
    ]
