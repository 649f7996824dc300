import json
import logging
from pathlib import Path
from typing import Any

import click

from energy_pipeline.cli.hints import with_hints
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.discovery.channel_summary import ChannelSummary
from energy_pipeline.ingest.discovery.counting import Count, count_once
from energy_pipeline.ingest.discovery.file_summary import FileSummary, inspect_file
from energy_pipeline.ingest.discovery.flows import Flow
from energy_pipeline.ingest.discovery.repeats import STATISTIC
from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.ingest.inference.schema import InferredSchema
from energy_pipeline.ingest.parsing.table import AmbiguityError
from energy_pipeline.ingest.reading.selecting import stem
from energy_pipeline.ingest.sources.files import as_input_error
from energy_pipeline.text_tables import aligned

log = logging.getLogger(__name__)
SHOWN_BAD_CELLS = 10


@click.command("read")
@click.argument("file", type=click.Path(path_type=Path))
@with_hints
@click.option("--json", "as_json", is_flag=True, help="Print only a list of the channels, for programs.")
def command(file: Path, hints: Hints, as_json: bool) -> None:
    """Show how one meter, weather or price file is understood."""
    try:
        with as_input_error(str(file)):
            file_summary = inspect_file(file, str(file), hints)
            count = count_once(file_summary.summaries, hints.timezone or "UTC", stem(file.name))
    except AmbiguityError as error:
        raise InputError(f"{str(error).splitlines()[0]}\nAdd a flag like  {error.flag}") from None
    if as_json:
        energy = [flow.summary for flow in count.flows if flow.left_out != STATISTIC]
        click.echo(json.dumps([_record(summary) for summary in energy or file_summary.summaries], indent=2))
        click.echo("".join(f"{line}\n" for line in _left_out(file_summary, count)), err=True, nl=False)
    else:
        click.echo(_format_summary(file_summary, count, hints.timezone))
    doubts = [*count.doubts, *(question.text for question in count.questions)]
    for warning in dict.fromkeys([*file_summary.warnings, *(f"{file}: {doubt}" for doubt in doubts)]):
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


def _format_summary(file_summary: FileSummary, count: Count, zone: str | None) -> str:
    flows = {flow.summary: flow for flow in count.flows}
    rows = [
        ["channel", "holds", "step", "intervals", f"from ({zone or 'UTC'})", "to", "missing", "total kWh"]
    ]
    rows += [_row(summary, flows.get(summary), zone or "UTC") for summary in file_summary.summaries]
    times = dict.fromkeys(_times(schema, zone) for schema in file_summary.schemas)
    kinds = [
        f'  "{flow.name}": {flow.kind}{", with its sign turned" * (flow.sign < 0)}'
        for flow in count.flows
        if not flow.left_out
    ]
    counts = ["A site would count:", *kinds] if kinds else []
    return "\n".join([*times, *counts, *_left_out(file_summary, count), "", *aligned(rows, "<<<><<>>")])


def _times(schema: InferredSchema, zone: str | None) -> str:
    time = schema.source.time
    clock = "with their own offsets" if schema.offsets else f"in {time.zone or zone or 'UTC'}"
    columns = " + ".join(f'"{name}"' for name in time.column)
    if schema.is_numbered:
        return f"Times: {columns}, {clock}, which number each day's intervals."
    is_held = any(value.marks == "change" for value in schema.source.values) or time.marks == "change"
    return f"Times: {columns}, {clock}, each the {'start' if is_held else time.marks} of its interval."


def _left_out(file_summary: FileSummary, count: Count) -> list[str]:
    lines = [f'  "{each.what}": {each.why}' for each in file_summary.left_out]
    lines += [f'  "{flow.name}": {flow.left_out}' for flow in count.flows if flow.left_out]
    return ["Left out:", *lines] if lines else []


def _row(summary: ChannelSummary, flow: Flow | None, zone: str) -> list[str]:
    value, span = summary.value, (summary.last_end - summary.first_start).total_seconds()
    holds = {True: "counter", False: "energy", None: value.quantity}[value.cumulative]
    covered = summary.lengths.sum()
    return [
        summary.name,
        ", ".join(filter(None, (holds, summary.description.unit))),
        ", ".join(map(_duration, summary.steps)),
        f"{len(summary.rows):,}",
        f"{summary.first_start.tz_convert(zone):%Y-%m-%d %H:%M}",
        f"{summary.last_end.tz_convert(zone):%Y-%m-%d %H:%M}",
        f"{max(0, 1 - covered / span):.1%}" if covered else "",
        f"{summary.total_kwh:,.3f}" if flow and flow.left_out != STATISTIC else "",
    ]


def _duration(seconds: int) -> str:
    unit, length = next(
        pair for pair in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1)) if not seconds % pair[1]
    )
    return f"{seconds // length}{unit}"
