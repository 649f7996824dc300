"""The last week's forecasts beside what was then measured."""

from datetime import timedelta
from typing import Any

from markupsafe import Markup

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.web import charts, formats
from energy_pipeline.web.catalogue import ListedSeries, in_display_order
from energy_pipeline.web.issues import Issue, bands, latest_issues
from energy_pipeline.web.measured import measured_layers
from energy_pipeline.web.sections import Section

WEEK = timedelta(days=7)
MAX_DRAWN = 3  # each takes the page's whole width


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    if not (issues := latest_issues(db, site)):
        return None
    issue = issues[0]
    query = "select distinct series from out_metrics where forecast = ? and intervals > 0"
    entries = in_display_order(db, [row[0] for row in db.execute(query, [issue.forecast]).fetchall()])
    whole = [entry for entry in entries if entry.role != "part"][:MAX_DRAWN]
    drawn = [chart for entry in whole if (chart := _chart(db, site, issue, entry))]
    return {"forecast": issue.forecast, "charts": drawn} if drawn else None


def _chart(db: Connection, site: Site, issue: Issue, entry: ListedSeries) -> Markup | None:
    """The week up to the series' last reading or the latest issue, whichever is earlier."""
    last = scalar(
        db,
        """select max(starts_at) from core_readings
        where series = ? and quantity = ? and value is not null and starts_at <= ?""",
        [entry.name, entry.quantity, issue.issued_at],
    )
    if last is None:
        return None
    rows = db.execute(
        """
        select starts_at, mean, levels, quantiles from out_forecasts
        where forecast = ? and series = ? and starts_at between ? and ?
        qualify row_number() over (partition by starts_at order by issued_at) = 1
        order by starts_at
        """,
        [issue.forecast, entry.name, last - WEEK, last],
    ).df()
    if len(rows) < 2:
        return None
    # Intervals that no issue covered stay gaps.
    every = site.grid.starts(rows.starts_at.min(), last + site.step).rename("starts_at")
    rows = rows.set_index("starts_at").reindex(every).reset_index()
    layers: list[charts.Layer] = [
        *bands(rows, entry.colour)[-1:],
        charts.Line("Forecast", rows.starts_at, rows["mean"], entry.colour),
        *measured_layers(db, entry, every[0], last),
    ]
    title = f"{entry.label}, to {formats.day(last, site.timezone)}"
    return charts.time_series(
        title, layers, zone=site.timezone, unit=entry.unit, from_zero=entry.is_power, height=170
    )


SECTION = Section("Forecast against actual", chapter="forecast", order=20, build=build)
