"""`read`: one meter or weather file as a frame."""

import re
from dataclasses import fields
from typing import Literal

import numpy as np
import pandas as pd

from energy_pipeline.api.arguments import PathLike, as_path, as_zone, check_choice, checking
from energy_pipeline.api.calls import reporting
from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.errors import ArgumentError, InputError
from energy_pipeline.forecasting.data.timeline import timestamps
from energy_pipeline.ingest.discovery.channel_summary import ChannelSummary
from energy_pipeline.ingest.discovery.counting import count_once
from energy_pipeline.ingest.discovery.file_summary import inspect_file
from energy_pipeline.ingest.discovery.repeats import ALWAYS_ZERO
from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.ingest.parsing.table import AmbiguityError
from energy_pipeline.ingest.sources.files import as_input_error
from energy_pipeline.quality.rows import expand
from energy_pipeline.site.units import unit_named, units_of
from energy_pipeline.warehouse.findings import listed

SHOWN_BAD_CELLS = 10
MAX_GRID_ROWS = 20_000_000  # a step of a second over a long span is not filled in
HINT = re.compile(rf"(?:--|\b(?=\w+: ))({'|'.join(field.name for field in fields(Hints))})\b")


def read(
    path: PathLike,
    *,
    timezone: str | None = None,
    marks: Literal["start", "end", "change"] | None = None,
    unit: str | None = None,
    format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    counter: bool | None = None,
) -> pd.DataFrame:
    """Reads a meter or weather file, working out its layout, times and units as the `read` command does.

    Whatever had to be guessed or left out is a warning. The other arguments settle what a file leaves open.

    Args:
        path: A CSV, Excel, Parquet, JSON, Green Button, EDA or NEM12 file, which may be zipped.
        timezone: The zone of times that have no offset, like "Europe/Vienna".
        marks: Whether a time is its interval's "start" or "end", or when a value "change"d, which then holds.
        unit: W, kW, MW, Wh, kWh or MWh.
        format: How times are written, like "%d/%m/%Y %H:%M".
        decimal: The decimal mark.
        counter: Whether energy is a cumulative reading, and not per interval.

    Returns:
        A column for each channel, on the UTC starts of the intervals, with NaN in a gap. Power, energy
        and counters all become mean kW, whatever unit a column's name shows.
        Weather is in degC, m/s, W/m2, hPa and %.

    Example:
        ep.read("export.csv", timezone="Europe/Vienna")
    """
    with reporting() as doubts:
        file, hints = as_path("path", path), _hints(timezone, marks, unit, format, decimal, counter)
        try:
            with as_input_error(str(file)):
                summary = inspect_file(file, str(file), hints)
                count = count_once(summary.summaries, hints.timezone or "UTC", file.stem)
        except AmbiguityError as error:
            advice = f'Pass an argument like {error.option}="{error.example}".'
            raise ArgumentError(f"{str(error).splitlines()[0]} {advice}") from None
        except InputError as error:
            raise ArgumentError(_with_python_advice(str(error))) from None
        doubts += map(_with_python_advice, summary.warnings)
        if left_out := [f'"{each.what}" ({each.why})' for each in summary.left_out]:
            doubts.append(f"{file}: left out: {listed(left_out)}.")
        if repeats := [
            f'"{flow.name}" ({flow.left_out})'
            for flow in count.flows
            if flow.left_out not in (None, ALWAYS_ZERO)
        ]:
            doubts.append(f"{file}: do not add these to the other columns: {listed(repeats)}.")
        doubts += map(str, summary.bad_cells[:SHOWN_BAD_CELLS])
        if (more := len(summary.bad_cells) - SHOWN_BAD_CELLS) > 0:
            doubts.append(f"{file}: {more:,} more cells were left out.")
        return _frame(summary.summaries, str(file), doubts)


def _hints(
    timezone: str | None,
    marks: Literal["start", "end", "change"] | None,
    unit: str | None,
    format: str | None,
    decimal: str | None,
    counter: bool | None,
) -> Hints:
    if marks is not None:
        check_choice("marks", marks, ("start", "end", "change"))
    if not isinstance(counter, bool | None):
        raise ArgumentError("counter: expected True or False.")
    if decimal not in (None, ".", ","):
        raise ArgumentError(f'decimal: "{decimal}" is not a decimal mark. Pass "." or ",".')
    if not isinstance(format, str | None):
        raise ArgumentError('format: expected a string like "%d/%m/%Y %H:%M".')
    if unit is not None:
        with checking("unit"):
            unit = unit_named(str(unit)).name
        check_choice("unit", unit, units_of("power"))
    return Hints(None if timezone is None else as_zone(timezone), marks, unit, format, decimal, counter)


def _with_python_advice(message: str) -> str:
    """Where the last sentence advises a flag or a key of site.yaml that is also an argument, names that."""
    *facts, advice = re.split(r"(?<=\.)\s+(?=[A-Z])", message)
    if facts and (hint := HINT.search(advice)):
        return " ".join([*facts, f"Settle it with the argument {hint[1]}."])
    return message


def _frame(summaries: list[ChannelSummary], file: str, doubts: list[str]) -> pd.DataFrame:
    """On one regular grid where the rows fit one, so that each row of the frame lasts the same."""
    step = min(step for summary in summaries for step in summary.steps or [DAY_SECONDS])
    edges = np.concatenate([summary.rows[["start", "end"]].to_numpy().ravel() for summary in summaries])
    first = edges.min()
    regular = 0 < step <= HOUR_SECONDS or len(np.unique(np.concatenate([s.lengths for s in summaries]))) == 1
    if regular and step and not ((edges - first) % step).any() and np.ptp(edges) / step < MAX_GRID_ROWS:
        frame = pd.concat({s.channel.name: _on_grid(s, step) for s in summaries}, axis=1, sort=True)
        frame = frame.reindex(np.arange(frame.index[0], frame.index[-1] + 1, step))
        if any(summary.lengths.max() > step for summary in summaries):
            doubts.append(f"{file}: some values span several steps. Each such step has their mean.")
    else:
        columns = {s.channel.name: s.rows.set_index("start")["value"] for s in summaries}
        frame = pd.concat(columns, axis=1, sort=True)
        if any(summary.lengths.max() > 1.5 * step for summary in summaries):
            doubts.append(
                f"{file}: the intervals differ in length, so a plain sum of rows is not the energy."
            )
    return frame.set_axis(timestamps(frame.index.to_numpy(np.int64)).rename("starts_at"))


def _on_grid(summary: ChannelSummary, step: int) -> pd.Series:
    row, offset = expand(np.maximum(summary.lengths.to_numpy() // step, 1).astype(int))
    starts = summary.rows["start"].to_numpy(np.int64)[row] + offset * step
    values = pd.Series(summary.rows["value"].to_numpy()[row], starts)
    return values[~values.index.duplicated(keep="last")]
