"""The totals of demand and generation as measured, for the balance check."""

import pandas as pd

from energy_pipeline.durations import DAY_US
from energy_pipeline.project import Project
from energy_pipeline.quality import raw
from energy_pipeline.quality.checks.days import CONTEXT_DAYS, REACH_DAYS
from energy_pipeline.quality.checks.series import CheckedReadings, checked_sizes
from energy_pipeline.quality.raw_readings import load_series
from energy_pipeline.quality.resample import Steps, resampling_weights
from energy_pipeline.quality.series_rules import INTERPOLATED_WITHIN, usable_rows
from energy_pipeline.site.series import TOTALS
from energy_pipeline.warehouse.database import insert
from energy_pipeline.warehouse.pending import BALANCE, clear_pending, pending


def measured_totals(project: Project, checked: CheckedReadings) -> pd.DataFrame:
    """Mean kW by UTC start, in a column for each of TOTALS. An interval that any part lacks is left out.

    They are stored, and added up again from the earliest change on. The caller holds the readings lock.
    """
    with project.warehouse.reading() as db:
        changed_at = pending(db, BALANCE)
    if changed_at:
        since = min(changed_at.values()) - REACH_DAYS * DAY_US
        totals = _added_up(project, since - CONTEXT_DAYS * DAY_US, checked.now)
        totals = totals[totals.index >= since]
        with project.warehouse.transaction() as db:
            db.execute("delete from core_measured_totals where epoch_us(starts_at) >= ?", [since])
            starts = pd.to_datetime(totals.index, unit="us", utc=True)
            insert(db, "core_measured_totals", totals.assign(starts_at=starts))
            clear_pending(db, BALANCE, list(changed_at))
    return project.warehouse.frame("from core_measured_totals order by starts_at").set_index("starts_at")


def _added_up(project: Project, since: int, now: int) -> pd.DataFrame:
    site, steps = project.site, Steps.of(project.site.grid)
    with project.warehouse.reading() as db:
        powers = db.execute("select series from core_coverage where quantity = 'power' order by 1").fetchall()
        listed = [name for (name,) in powers if site.settings_of(name)]
        sizes = dict.fromkeys(listed, 0) | checked_sizes(db, dict.fromkeys(listed, since))
    parts = site.metering.totals(listed)
    totals: dict[str, pd.Series] = {}
    for names in raw.batches(sizes):
        with project.warehouse.reading() as db:
            loaded = load_series(db, dict.fromkeys(names, since))
        for series in loaded:
            power = pd.Series(dtype=float, index=pd.Index([], dtype="int64"))
            if "power" in series.rows:
                rows = usable_rows(series.rows["power"], "power", steps, now)
                weights = resampling_weights(rows, steps, INTERPOLATED_WITHIN)
                power = pd.Series(weights.mean(rows.value), steps.start(weights.steps))
            for total in (total for total in TOTALS if series.name in parts[total]):
                totals[total] = (totals[total] + power).dropna() if total in totals else power
    return pd.DataFrame(totals, columns=list(TOTALS), dtype=float).dropna()
