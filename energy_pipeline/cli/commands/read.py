import json
import logging
from pathlib import Path
from typing import Any

import click

from energy_pipeline.cli.hints import with_hints
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.discovery.file_summary import ChannelSummary, FileSummary, inspect_file
from energy_pipeline.ingest.inference.schema import Hints
from energy_pipeline.ingest.parsing.table import AmbiguityError
from energy_pipeline.ingest.sources.files import as_input_error

log = logging.getLogger(__name__)
SHOWN_BAD_CELLS = 10


@click.command("read")
@click.argument("file", type=click.Path(path_type=Path))
@with_hints
@click.option("--json", "as_json", is_flag=True, help="Print only a list of the channels, for programs.")
def command(file: Path, hints: Hints, as_json: bool) -> None:
    """Show how one meter or weather file is understood."""
    try:
        with as_input_error(str(file)):
            file_summary = inspect_file(file, str(file), hints)
    except AmbiguityError as error:
        raise InputError(f"{str(error).splitlines()[0]}\nAdd a flag like  {error.flag}") from None
    if as_json:
        energy = [summary for summary in file_summary.summaries if summary.total_kwh is not None]
        click.echo(json.dumps([_record(summary) for summary in energy or file_summary.summaries], indent=2))
    else:
        click.echo(_format_summary(file_summary, hints.timezone))
    for warning in dict.fromkeys(file_summary.warnings):
        log.warning("%s", warning)
    for cell in file_summary.bad_cells[:SHOWN_BAD_CELLS]:
        log.warning("%s", cell)
    if len(file_summary.bad_cells) > SHOWN_BAD_CELLS:
        log.warning("%d more cells were left out.", len(file_summary.bad_cells) - SHOWN_BAD_CELLS)


def _record(summary: ChannelSummary) -> dict[str, Any]:
    return {
        "channel": summary.channel.name,
        "intervals": len(summary.rows),
        "first_start": f"{summary.first_start:%Y-%m-%dT%H:%M:%SZ}",
        "total_kwh": summary.total_kwh and round(summary.total_kwh, 6),
    }


def _format_summary(file_summary: FileSummary, zone: str | None) -> str:
    found = file_summary.schemas[0]
    time = found.source.time
    clock = "with their own offsets" if found.offsets else f"in {time.zone or zone or 'UTC'}"
    columns = " + ".join(f'"{name}"' for name in time.column)
    lines = [f"Times: {columns}, {clock}, each the {time.marks} of its interval.", ""]
    rows = [
        ["channel", "holds", "step", "intervals", f"from ({zone or 'UTC'})", "to", "missing", "total kWh"]
    ]
    rows += [_row(summary, zone or "UTC") for summary in file_summary.summaries]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        lines.append(
            "  ".join(
                f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<<><<>>", widths, strict=True)
            ).rstrip()
        )
    return "\n".join(lines)


def _row(summary: ChannelSummary, zone: str) -> list[str]:
    value, span = summary.value, (summary.last_end - summary.first_start).total_seconds()
    holds = {True: "counter", False: "energy", None: value.quantity}[value.cumulative]
    covered = summary.lengths.sum()
    return [
        summary.channel.name,
        f"{holds}, {value.unit}",
        ", ".join(map(_duration, summary.steps)),
        f"{len(summary.rows):,}",
        f"{summary.first_start.tz_convert(zone):%Y-%m-%d %H:%M}",
        f"{summary.last_end.tz_convert(zone):%Y-%m-%d %H:%M}",
        f"{max(0, 1 - covered / span):.1%}" if covered else "",
        "" if summary.total_kwh is None else f"{summary.total_kwh:,.3f}",
    ]


def _duration(seconds: int) -> str:
    unit, length = next(
        pair for pair in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1)) if not seconds % pair[1]
    )
    return f"{seconds // length}{unit}"
