"""One series over any days, for the operator: its readings, masks, estimates and forecasts."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from energy_pipeline.quality.masks.reasons import REASONS
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.units import standard_unit
from energy_pipeline.web import charts, formats
from energy_pipeline.web.catalogue import ListedSeries
from energy_pipeline.web.measured import FALSE, off_scale
from energy_pipeline.web.portal import month_files
from energy_pipeline.web.portal.documents import MonthFiles

MOST_POINTS, MOST_SPANS = 1500, 150
COLUMNS = {
    "value": "measured",
    "corrected_value": "corrected",
    "estimate": "estimate",
    "forecast": "forecast",
}
MISSING = "missing"  # listed among the masks
MEANINGS = REASONS | {MISSING: "No reading has come."}
FURTHEST_AHEAD = timedelta(days=16)


def newest_day(home: Path, files: MonthFiles, series: str, zone: str) -> date | None:
    """Of the series' last reading."""
    for name in reversed(files.readings.values()):
        rows = month_files.read(home, "readings", [name], {"series": [series]})
        if rows is not None and pd.notna(last := rows.starts_at[rows.value.notna()].max()):
            return last.tz_convert(zone).date()
    return None


@dataclass(frozen=True)
class SeriesView:
    home: Path
    files: MonthFiles
    zone: str
    entry: ListedSeries
    first: date
    last: date
    asked_quantity: str = ""
    asked_forecast: str = ""

    def _read(self, kind: str, first: date) -> pd.DataFrame | None:
        names = [
            name
            for month, name in getattr(self.files, kind).items()
            if str(first)[:7] <= month <= str(self.last)[:7]
        ]
        if (rows := month_files.read(self.home, kind, names, {"series": [self.entry.name]})) is None:
            return None
        start, end = (midnight(day, self.zone) for day in (self.first, self.last + timedelta(days=1)))
        return rows[rows.starts_at.between(start, end, "left")]

    @cached_property
    def _readings(self) -> pd.DataFrame | None:
        return self._read("readings", self.first)

    @cached_property
    def _forecasts(self) -> pd.DataFrame | None:
        return self._read("forecasts", self.first - FURTHEST_AHEAD)

    @cached_property
    def quantities(self) -> list[str]:
        found = [] if self._readings is None else self._readings.quantity.unique()
        return sorted(found, key=lambda quantity: quantity != self.entry.quantity) or [self.entry.quantity]

    @property
    def quantity(self) -> str:
        return self.asked_quantity if self.asked_quantity in self.quantities else self.quantities[0]

    @property
    def unit(self) -> str:
        return self.entry.unit if self.quantity == self.entry.quantity else standard_unit(self.quantity)

    @cached_property
    def forecasts(self) -> list[str]:
        is_forecast = self._forecasts is not None and self.quantity == self.entry.quantity
        return (
            sorted(self._forecasts.forecast.unique()) if is_forecast and self._forecasts is not None else []
        )

    @property
    def forecast(self) -> str | None:
        return (
            self.asked_forecast if self.asked_forecast in self.forecasts else next(iter(self.forecasts), None)
        )

    @cached_property
    def rows(self) -> pd.DataFrame:
        """One for each interval, from the first with a reading or a forecast to the last."""
        parts = []
        if self._readings is not None:
            own = self._readings[self._readings.quantity == self.quantity].set_index("starts_at")
            is_estimate = own.estimated | (own.clean_value.ne(own.value) & own.corrected_value.isna())
            estimate = own.clean_value.where(is_estimate)
            if self.quantity == "power" and (billed := self._read("estimates", self.first)) is not None:
                estimate = billed.set_index("starts_at").kw.combine_first(estimate)
            own = own.reindex(estimate.index).assign(estimate=estimate)
            is_missing = own.value.isna() & own.corrected_value.isna()
            own["mask_reason"] = own.mask_reason.astype(object).mask(
                is_missing & own.mask_reason.isna(), MISSING
            )
            parts.append(own[["value", "corrected_value", "estimate", "mask_reason"]].rename(columns=COLUMNS))
        if self._forecasts is not None and self.forecast:
            own = self._forecasts[self._forecasts.forecast == self.forecast].sort_values("issued_at")
            own = own.drop_duplicates("starts_at").set_index("starts_at")[["mean", "lower", "upper"]]
            parts.append(own.set_axis(["forecast", "forecast_q10", "forecast_q90"], axis=1))
        columns = [
            "measured",
            "corrected",
            "estimate",
            "mask_reason",
            "forecast",
            "forecast_q10",
            "forecast_q90",
        ]
        if not (parts := [part for part in parts if len(part)]):
            return pd.DataFrame(columns=columns, index=pd.DatetimeIndex([], tz=self.zone, name="starts_at"))
        rows = pd.concat(parts, axis=1, sort=True)
        every = pd.date_range(rows.index[0], rows.index[-1], freq=self._step, name="starts_at")
        return rows.reindex(index=every, columns=columns).tz_convert(self.zone)

    @property
    def _step(self) -> pd.Timedelta:
        return pd.Timedelta(seconds=round(self.files.hours * 3600))

    @cached_property
    def masks(self) -> list[dict[str, Any]]:
        """Each unbroken stretch with one reason."""
        reasons = self.rows.mask_reason.astype(object).fillna("").to_numpy()
        edges = [0, *(np.flatnonzero(reasons[1:] != reasons[:-1]) + 1), len(reasons)]
        times = self.rows.index
        return [
            {
                "start": times[i],
                "end": times[j - 1] + self._step,
                "reason": reasons[i],
                "meaning": MEANINGS.get(reasons[i], ""),
            }
            for i, j in pairwise(edges)
            if i < j and reasons[i]
        ]

    @property
    def summary(self) -> dict[str, float | None]:
        """The error is that of the forecast over the readings that are not masked."""
        rows = self.rows
        true = rows.measured.where(rows.mask_reason.isna())
        errors = (rows.forecast - true).abs().dropna()
        counted = rows.corrected.fillna(rows.measured.mask(rows.mask_reason.isin(FALSE)))
        return {
            "kwh": counted.sum() * self.files.hours if self.quantity == "power" else None,
            "masked": rows.mask_reason.notna().sum(),
            "estimated": rows.estimate.notna().sum(),
            "error": errors.mean() if len(errors) else None,
        }

    @cached_property
    def points_in_one(self) -> int:
        """How many intervals a point of the chart is the mean of."""
        return max(1, -(-len(self.rows) // MOST_POINTS))

    @cached_property
    def _drawn(self) -> pd.DataFrame:
        rows = self.rows.assign(measured=self.rows.measured.mask(self.rows.mask_reason.isin(FALSE)))
        means = (
            rows.drop(columns="mask_reason")
            .astype(float)
            .groupby(np.arange(len(rows)) // self.points_in_one)
            .mean()
        )
        return means.set_axis(rows.index[:: self.points_in_one]).dropna(axis=1, how="all")

    @property
    def drawn_span(self) -> tuple[float, float]:
        """The ends of the chart's axis, in epoch seconds."""
        times = self._drawn.dropna(how="all").index
        times = times.union(self.rows.measured[self.rows.mask_reason.isin(FALSE)].dropna().index)
        return (times[0].timestamp(), times[-1].timestamp()) if len(times) else (0, 1)

    def chart(self) -> Markup:
        drawn, rows, half = self._drawn, self.rows, self._step / 2
        longest = sorted(self.masks, key=lambda mask: mask["start"] - mask["end"])[:MOST_SPANS]
        layers: list[charts.Layer] = [
            charts.Span("Masked, corrected or missing", mask["start"] - half, mask["end"] - half, "red")
            for mask in longest
        ]
        if "forecast_q10" in drawn and "forecast_q90" in drawn:
            layers.append(
                charts.Band(
                    "80% range", drawn.index, drawn.forecast_q10, drawn.forecast_q90, self.entry.colour
                )
            )
        colours: dict[str, charts.Colour] = {
            "forecast": self.entry.colour,
            "measured": "ink",
            "corrected": "violet",
            "estimate": "green",
        }
        layers += [
            charts.Line(formats.words(name), drawn.index, drawn[name], colour, dashed=name == "estimate")
            for name, colour in colours.items()
            if name in drawn
        ]
        layers += off_scale(rows.index.to_series(), rows.measured, rows.mask_reason)
        title = self.entry.label + f", {formats.words(self.quantity).lower()}" * (
            self.quantity != self.entry.quantity
        )
        return charts.time_series(
            title, layers, zone=self.zone, unit=self.unit, from_zero=self.quantity == "power", height=280
        )

    def readout(self) -> list[tuple[float, str]]:
        """For each point of the chart, its time in epoch seconds and its values in words."""
        is_whole = self.points_in_one == 1
        points = (self.rows if is_whole else self._drawn).reindex(columns=[*COLUMNS.values(), "mask_reason"])
        found = []
        times = zip(
            points.index.as_unit("s").asi8.tolist(), points.index.strftime("%a %-d %b %Y, %H:%M"), strict=True
        )
        for (at, time), (*values, reason) in zip(times, points.to_numpy().tolist(), strict=True):
            said = [
                f"{name} {value:,.3f} {self.unit}"
                for name, value in zip(COLUMNS.values(), values, strict=True)
                if pd.notna(value)
            ]
            if isinstance(reason, str):
                said.append(reason if reason == MISSING else f"masked: {formats.words(reason).lower()}")
            if said:
                found.append((at, f"{time}: {', '.join(said)}"))
        return found
