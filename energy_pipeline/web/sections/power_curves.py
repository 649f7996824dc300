"""Each turbine's power curve, with its masked readings coloured by reason."""

from typing import Any

import pandas as pd
from markupsafe import Markup

from energy_pipeline.quality.masks.reasons import REASONS
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.web import charts, formats
from energy_pipeline.web.measured import false_readings, off_scale
from energy_pipeline.web.sections import MAX_CHARTS, Section

COLOURS: dict[str, charts.Colour] = {
    "scattered": "teal",
    "curtailed": "amber",
    "stuck_at_top": "violet",
    "stopped": "red",
}
# Each month has a sample of its own. Together they are thinned to the size of the largest.
# A point is at its source's resolution, and is false if the step that holds it is.
POINTS = """
    with months as (
        select series, mask_reason, count(*) as points, max(readings) as readings
        from core_curve_points semi join core_power_curves using (series) group by series, mask_reason, month
    ),
    totals as (
        select series, mask_reason, ceil(sum(points) / max(points))::integer as every,
            sum(readings) as readings
        from months group by all
    )
    select p.series, wind_speed, power_kw, p.mask_reason, totals.readings,
        if(p.starts_at < faults.starts_at + $step, reason, null) as false_reason
    from core_curve_points as p
    join totals on p.series = totals.series and p.mask_reason is not distinct from totals.mask_reason
    asof left join (from {false_readings} where quantity = 'power') as faults
        on p.series = faults.series and p.starts_at >= faults.starts_at
    qualify (row_number() over (partition by p.series, p.mask_reason order by p.starts_at) - 1) % every = 0
        or false_reason = 'impossible'
    order by p.series, p.starts_at
"""


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    if not scalar(db, "select count(*) from core_curve_points semi join core_power_curves using (series)"):
        return None
    points = db.execute(POINTS.format(false_readings=false_readings()), {"step": site.step}).df()
    curves = db.execute("from core_power_curves order by series, wind_speed").df().groupby("series")
    counts = points.fillna({"mask_reason": ""}).groupby(["series", "mask_reason"]).readings.max().unstack()
    shares = counts.div(counts.sum(axis=1), axis=0).reindex(columns=list(COLOURS)).fillna(0)
    drawn = [_chart(str(name), curves.get_group(name), own) for name, own in points.groupby("series")]
    return {
        "charts": drawn[:MAX_CHARTS],
        "more_charts": drawn[MAX_CHARTS:],
        "meanings": {reason: REASONS[reason] for reason in COLOURS},
        "shares": list(shares.itertuples()),
    }


def _chart(turbine: str, curve: pd.DataFrame, points: pd.DataFrame) -> Markup:
    false = off_scale(points.wind_speed, points.power_kw, points.false_reason)
    points = points[points.false_reason.isna()]
    normal = points[points.mask_reason.isna()]
    masked = [
        charts.Points(formats.words(reason), own.wind_speed, own.power_kw, colour)
        for reason, colour in COLOURS.items()
        if len(own := points[points.mask_reason == reason])
    ]
    layers: list[charts.Layer] = [
        charts.Band("Normal range", curve.wind_speed, curve.low_kw.clip(lower=0), curve.high_kw, "grey"),
        charts.Points("Normal", normal.wind_speed, normal.power_kw, "grey"),
        *masked,
        charts.Line("Curve", curve.wind_speed, curve.median_kw, "ink"),
        *false,
    ]
    return charts.lines(turbine, layers, x_label="Wind speed, m/s", unit="kW", height=280)


SECTION = Section("Power curves", chapter="data", order=20, build=build)
