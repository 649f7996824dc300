"""The totals of demand and generation as measured, for the balance check."""

import pandas as pd

from energy_pipeline.project import Project
from energy_pipeline.quality import raw
from energy_pipeline.quality.checks.series import CheckedReadings
from energy_pipeline.quality.raw_readings import load_series
from energy_pipeline.quality.resample import Steps, resampling_weights
from energy_pipeline.quality.series_rules import INTERPOLATED_WITHIN, usable_rows
from energy_pipeline.site.series import TOTALS
from energy_pipeline.warehouse.pending import FROM_THE_START

SIZES = "select series, sum(greatest(raw_rows, intervals))::bigint from core_coverage group by 1 order by 1"


def measured_totals(project: Project, checked: CheckedReadings) -> pd.DataFrame:
    """Mean kW by UTC start, in a column for each of TOTALS. An interval that any part lacks is left out."""
    site, steps = project.site, Steps.of(project.site.grid)
    totals: dict[str, pd.Series] = {}
    with project.warehouse.reading() as db:
        sizes = dict(db.execute(SIZES).fetchall())
    for names in raw.batches(sizes):
        with project.warehouse.reading() as db:
            loaded = load_series(db, dict.fromkeys(names, FROM_THE_START))
        for series in loaded:
            settings = site.settings_of(series.name)
            for total, kinds in TOTALS.items():
                if settings and settings.kind in kinds and "power" in series.rows:
                    rows = usable_rows(series.rows["power"], "power", steps, checked.now)
                    weights = resampling_weights(rows, steps, INTERPOLATED_WITHIN)
                    power = pd.Series(weights.mean(rows.value), steps.start(weights.steps))
                    totals[total] = (totals[total] + power).dropna() if total in totals else power
    both = pd.DataFrame(totals, columns=list(TOTALS), dtype=float).dropna()
    return both.set_axis(pd.to_datetime(both.index, unit="us", utc=True))
