"""A temporary site of one series, through which `forecast` and `backtest` run the pipeline's own steps."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from energy_pipeline.api.arguments import check_choice, checking
from energy_pipeline.api.frames import ISSUED_AT, readings_series, weather_frame, zone_of
from energy_pipeline.durations import DAY, HOUR, HOUR_SECONDS, MINUTE_SECONDS, SECOND
from energy_pipeline.errors import ArgumentError, explaining_full_disk
from energy_pipeline.forecasting.data.timeline import seconds
from energy_pipeline.ingest.parsing.steps import STEP_TOLERANCE, row_lengths
from energy_pipeline.project import Project
from energy_pipeline.site.clock import latest_cron_time
from energy_pipeline.site.forecasts import ForecastSettings, ForecastWithCutoff
from energy_pipeline.site.series import Kind, Series
from energy_pipeline.site.settings import Site
from energy_pipeline.site.units import MEASURED_IN, without_height
from energy_pipeline.steps import update_data

# The files are named for the arguments, so that a message about a file speaks of its argument.
SERIES, WEATHER, FORECAST = "readings", "weather", "forecast"
STEPS_SECONDS = [s for s in range(MINUTE_SECONDS, HOUR_SECONDS + 1, MINUTE_SECONDS) if HOUR_SECONDS % s == 0]
MIN_WEATHER_COVER = 0.5  # of the readings; models may leave out a quantity that covers less

MEASURED = f"from core_readings where series = '{SERIES}' and value is not null"
WEATHER_COVER = f"""
    select quantity, count(distinct measured.starts_at) / (select count(*) {MEASURED}) as share
    from core_weather left join (select starts_at {MEASURED}) as measured using (starts_at)
    group by quantity order by quantity
"""
# The checks speak of site.yaml, and this module has its own words for what they find.
OTHER_WARNINGS = "select subject, message from log_warnings where stage != 'checks'"


@dataclass(frozen=True)
class SeriesSite:
    project: Project  # its readings and weather are ingested and masked
    starts: pd.DatetimeIndex  # of the site's intervals that have a reading
    reading_step: pd.Timedelta  # the site's step, or the readings' own if that is over an hour
    horizon: Any  # a timedelta, or "tomorrow"

    @property
    def end(self) -> pd.Timestamp:
        return self.starts[-1] + self.project.site.step

    def issuing_from(self, first: pd.Timestamp, **settings: Any) -> Project:
        """The project with one forecast, which is fitted and issued at `first`, and with other `settings`."""
        site = self.project.site
        horizon = self.horizon.to_pytimedelta() if isinstance(self.horizon, pd.Timedelta) else self.horizon
        forecast = ForecastWithCutoff.model_validate(
            {"issue": self._schedule(first), "horizon": horizon, "cutoff": int(first.timestamp())}
        )
        return replace(
            self.project, site=site.model_copy(update={"forecasts": {FORECAST: forecast}} | settings)
        )

    def _schedule(self, issue: pd.Timestamp) -> str:
        """A cron line through `issue`: daily, or for a shorter horizon so often that no interval is left out.

        Models learn from past issues on this schedule.
        """
        zone = self.project.site.timezone
        local, reach = issue.tz_convert(zone), self.horizon if isinstance(self.horizon, timedelta) else DAY
        minutes = max(n for n in range(1, 61) if 60 % n == 0 and n * HOUR / 60 <= reach)
        hours = max((n for n in range(1, 25) if 24 % n == 0 and n * HOUR <= reach), default=1)
        minute = ",".join(map(str, range(local.minute % minutes, 60, minutes)))
        line = f"{minute} {','.join(map(str, range(local.hour % hours, 24, hours)))} * * *"
        # Only a line for every hour ticks twice in the hour that autumn repeats.
        return line if hours > 1 and latest_cron_time(line, zone, issue) == issue else f"{minute} * * * *"


@contextmanager
def series_site(
    readings: object,
    doubts: list[str],
    *,
    horizon: object,
    kind: object,
    weather: object,
    timezone: object,
    capacity_kw: object,
    **place: object,
) -> Iterator[SeriesSite]:
    """Checks the arguments of `forecast` and `backtest`. `place` has country, latitude and longitude."""
    check_choice("kind", kind, get_args(Kind))
    with checking():
        series = Series.model_validate({"kind": kind, "capacity_kw": capacity_kw})
        reach = ForecastSettings.model_validate({"issue": "0 0 * * *", "horizon": horizon}).horizon
    zone = zone_of(readings, timezone, doubts)
    values = readings_series(readings, zone, doubts)
    step, reading_step = _steps(values.index)
    if isinstance(reach, timedelta) and reach < reading_step:
        raise ArgumentError(
            f"horizon: {horizon} is shorter than the readings' step of {_minutes(reading_step)}."
        )
    tables = {SERIES: values.rename(series.quantity).reset_index()}
    if weather is not None:
        tables[WEATHER] = weather_frame(weather, zone, doubts)

    with tempfile.TemporaryDirectory(prefix="energy-pipeline-") as name, explaining_full_disk(name):
        folder = Path(name)
        settings = {
            "name": SERIES,
            "timezone": zone,
            "step": step.to_pytimedelta(),
            "series": {SERIES: series},
            **place,
        }
        settings |= {section: [_write_source(folder, section, rows)] for section, rows in tables.items()}
        with checking():
            site = Site.model_validate(settings, context={"file": folder / "site.yaml"})
        project = Project(site, folder / "home")
        update_data(project, values.index.max().to_pydatetime() + 7 * DAY)  # simulated readings may lie ahead
        starts = project.warehouse.frame(f"select starts_at {MEASURED} order by starts_at")["starts_at"]
        if starts.empty:
            raise ArgumentError(
                f"readings: no interval of {_minutes(step)} is measured from its start to its end."
            )
        if ((seconds(values.index) - site.grid.origin) % site.grid.seconds).any():
            doubts.append(
                f"readings: not all times lie on steps of {_minutes(step)} from the full hour in {zone}, "
                "so they are resampled to such steps."
            )
        doubts += _doubts_of_masks(project, series)
        yield SeriesSite(project, pd.DatetimeIndex(starts).tz_convert("UTC"), reading_step, reach)


def _steps(times: pd.DatetimeIndex) -> tuple[pd.Timedelta, pd.Timedelta]:
    """The site's step, which must divide an hour, and the step of the result.

    They follow from the median length of the newer half of the rows, since a meter's step may change.
    """
    lengths = pd.Series(row_lengths(seconds(times).astype(float), ends=False))
    usual = lengths[seconds(times) >= np.median(seconds(times))].quantile(0.5, interpolation="lower") * SECOND
    if usual > DAY * (1 + STEP_TOLERANCE):
        raise ArgumentError(f"readings: they are {usual / DAY:.3g} days apart. The longest step is one day.")
    if usual > HOUR * (1 + STEP_TOLERANCE):
        return HOUR, DAY if usual > DAY * (1 - STEP_TOLERANCE) else usual.round("h")
    near = [s for s in STEPS_SECONDS if s * SECOND * (1 + STEP_TOLERANCE / 2) >= usual]
    step = min(near, default=HOUR_SECONDS) * SECOND
    return step, step


def _minutes(step: pd.Timedelta) -> str:
    return f"{step / HOUR:g}h" if step >= HOUR else f"{60 * step / HOUR:g}min"


def _write_source(folder: Path, section: str, rows: pd.DataFrame) -> dict[str, Any]:
    """Writes the rows to a file, and returns the source of site.yaml that reads it."""
    time = {"column": "time", "marks": "start"} | ({"issued": ISSUED_AT} if ISSUED_AT in rows else {})
    # Neutral names, because the reader takes hints from the words in a header.
    columns = {quantity: f"c{n}" for n, quantity in enumerate(rows.columns.difference(["time", ISSUED_AT]))}
    rows.rename(columns=columns).to_parquet(folder / section, index=False)
    values = [
        {
            "column": column,
            "series" if section == SERIES else "place": section,
            "quantity": quantity,
            "unit": MEASURED_IN.get(without_height(quantity), [None])[0],
        }
        for quantity, column in columns.items()
    ]
    return {"files": section, "decimal": ".", "time": time, "values": values}


def _doubts_of_masks(project: Project, series: Series) -> Iterator[str]:
    """What suggests a wrong argument. Masks of faults such as spikes are the pipeline's ordinary work."""
    warehouse = project.warehouse
    impossible = warehouse.frame(f"select value {MEASURED} and mask_reason = 'impossible'")["value"]
    if len(impossible):
        negative = series.kind == "demand" and (impossible < 0).any()
        advice = (
            'For a meter that also feeds in, pass kind="net".'
            if negative
            else "Check kind, capacity_kw and the unit."
        )
        limits = f'kind="{series.kind}"' + (
            f" and capacity_kw={series.capacity_kw:g}" if series.capacity_kw else ""
        )
        masked = f"{len(impossible):,} values are impossible for {limits}, and are masked."
        yield f"readings: {masked} {advice}"
    for subject, message in warehouse.frame(OTHER_WARNINGS).to_numpy():
        yield f"{WEATHER}: {message}" if subject.startswith(f"{WEATHER} at") else message
    for quantity, share in warehouse.frame(WEATHER_COVER).to_numpy():
        if share < MIN_WEATHER_COVER:
            yield (
                f"weather: {quantity.removeprefix('extra_')} covers only {share:.0%} of the readings, so the "
                "models may not use it. Pass the weather of the past as well as that of the horizon."
            )
