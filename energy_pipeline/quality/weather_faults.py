"""Weather values that cannot be used, counted by day, and the findings about them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_US
from energy_pipeline.quality.rows import ALWAYS
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import Finding, Severity, local_time, replace_findings_of_parts

STAGE = "weather_places"
WARN_FOR = timedelta(days=30)  # of the place's weather after the last fault; then the finding is a notice
_WORDING = (
    ("weather_range", "impossible values of {} were left out", "Check its unit."),
    (
        "weather_stamps",
        "values of {} gave way to others for the same time in their file",
        "Check the source's time and place in site.yaml.",
    ),
)
_FAULTS = """
    select place, quantity, sum(impossible), sum(repeated), min(day), max(day) + $recent > newest
    from core_weather_faults left join (
        select place, quantity, max(starts_at) as newest from core_weather
        where place in (select place from core_weather_faults where place in $places::varchar[]) group by all
    ) using (place, quantity)
    where place in $places group by place, quantity, newest order by all"""


def count_faults(rows: pd.DataFrame, possible: np.ndarray) -> pd.DataFrame:
    """One channel's rows of core_weather_faults. Two deliveries that disagree are ingestion's to report."""
    time = ["issued", "start", "delivery"]
    repeated = rows.duplicated(time, keep="last") & ~rows.duplicated([*time, "value"], keep="last")
    forecast = rows["issued"] != ALWAYS
    day = pd.to_datetime(rows["issued"].where(forecast, rows["start"]) // DAY_US, unit="D", utc=True)
    faults = pd.DataFrame({"forecast": forecast, "day": day, "impossible": ~possible, "repeated": repeated})
    return faults[repeated | ~possible].groupby(["forecast", "day"], as_index=False).sum()


def update_fault_findings(db: Connection, places: Sequence[str], zone: str) -> None:
    findings = defaultdict(list)
    faults = db.execute(_FAULTS, {"places": places, "recent": WARN_FOR}).fetchall()
    for place, quantity, impossible, repeated, since, is_recent in faults:
        first = local_time(since, zone)[:10]
        severity: Severity = "notice" if is_recent is False else "warning"
        for (kind, fate, remedy), count in zip(_WORDING, (impossible, repeated), strict=True):
            if count:
                cause = f"{count:,} {fate.format(quantity)}, from {first} on."
                subject = f"weather at {place}"
                findings[place].append(Finding(kind, subject, cause, "", remedy, severity, since, quantity))
    replace_findings_of_parts(db, STAGE, {place: findings[place] for place in places})
