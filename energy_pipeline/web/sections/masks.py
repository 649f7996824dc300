"""What was masked or missing, and why."""

from datetime import timedelta
from typing import Any

from markupsafe import Markup

from energy_pipeline.quality.masks.reasons import REASONS
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import charts, formats
from energy_pipeline.web.catalogue import ListedSeries
from energy_pipeline.web.coverage import MEASURED, hours_by_month, hours_by_series
from energy_pipeline.web.measured import measured_layers
from energy_pipeline.web.sections import MAX_ROWS, Section

MAX_EXAMPLES = 4
CHART_MARGIN = timedelta(days=1)

# Gaps and islands: within a run of consecutive intervals, time minus row number is constant.
EPISODES = f"""
    with masked as (
        select *, epoch(starts_at) / $seconds
            - row_number() over (partition by series, quantity, mask_reason order by starts_at) as run
        from core_readings join {MEASURED} using (series) where mask_reason is not null and value is not null
    )
    select
        series, kind, quantity, mask_reason as reason, min(starts_at) as first_at, max(starts_at) as last_at,
        count(*) * $seconds / 3600 as hours
    from masked group by series, kind, quantity, mask_reason, run
    order by last_at desc, series, quantity
"""


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    series = hours_by_series(db, site)
    if series.empty:
        return None
    episodes = db.execute(EPISODES, {"seconds": site.grid.seconds}).df()
    reasons = episodes.groupby("reason").hours.agg(["size", "sum"]).sort_values("sum", ascending=False)
    faulty = series[series.masked + series.missing > 0]
    drawable = episodes[
        episodes.quantity == episodes.kind.eq("sensor").map({True: "temperature", False: "power"})
    ]
    longest = drawable.sort_values("hours", ascending=False, kind="stable").drop_duplicates("reason")
    return {
        "totals": series[["hours", "masked", "missing", "filled"]].sum(),
        "reasons": [(reason, REASONS.get(reason, ""), *row) for reason, *row in reasons.itertuples()],
        "examples": [_example(db, site, episode) for episode in longest.head(MAX_EXAMPLES).itertuples()],
        "faulty": list(faulty.head(MAX_ROWS).itertuples()),
        "by_month": _by_month(db, site, list(faulty.series.unique()[:MAX_ROWS])) if len(faulty) else "",
        "faulty_total": len(faulty),
        "episodes": list(episodes.head(MAX_ROWS).itertuples()),
        "episodes_total": len(episodes),
    }


def _by_month(db: Connection, site: Site, names: list[str]) -> Markup:
    rows = hours_by_month(db, site, names)
    table = rows.pivot(index="series", columns="month", values="hours").iloc[:, -12:].loc[names]
    title = f"Hours masked or missing, from {formats.month(table.columns[0])}"
    return charts.heat_grid(title, table.rename(columns=lambda month: f"{month:%b}"), colour="red")


def _example(db: Connection, site: Site, episode: Any) -> Markup:
    entry, label = ListedSeries(episode.series, episode.kind, "measured"), formats.words(episode.reason)
    margin = max(CHART_MARGIN, (episode.last_at - episode.first_at) / 2)
    layers: list[charts.Layer] = [
        charts.Span(label, episode.first_at - site.step / 2, episode.last_at + site.step / 2, "red"),
        *measured_layers(db, entry, episode.first_at - margin, episode.last_at + margin),
    ]
    title = f"{label}: {entry.label}, {formats.day(episode.first_at, site.timezone)}"
    return charts.time_series(
        title, layers, zone=site.timezone, unit=entry.unit, from_zero=entry.is_power, height=130
    )


SECTION = Section("What was masked, and why", chapter="data", order=10, build=build)
