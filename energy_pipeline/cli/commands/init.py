import logging
import shlex
import sys
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import click

from energy_pipeline.cli.dashboard import draft_from_dashboard
from energy_pipeline.cli.hints import TYPES, with_hints
from energy_pipeline.errors import InputError, suggest
from energy_pipeline.files import replacing
from energy_pipeline.ingest.discovery import overview
from energy_pipeline.ingest.discovery.counting import Count, count_across_files, count_once
from energy_pipeline.ingest.discovery.draft import SiteDetails, SiteDraft, zone_from_files
from energy_pipeline.ingest.discovery.file_summary import FileSummary, inspect_file
from energy_pipeline.ingest.discovery.meters import find_meters
from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.ingest.parsing.table import AmbiguityError
from energy_pipeline.ingest.parsing.unpacking import may_hold_data
from energy_pipeline.ingest.sources.files import as_input_error, matching
from energy_pipeline.progress import Progress
from energy_pipeline.site.holidays import check_country
from energy_pipeline.site.loading import load_site
from energy_pipeline.text_tables import aligned

log = logging.getLogger(__name__)
MAX_FILES = 10_000
ZONE_QUESTION = "The site's time zone, like Europe/Berlin"


@click.command("init")
@click.argument("folder", type=click.Path(path_type=Path, file_okay=False), default=".")
@click.option(
    "--home-assistant",
    metavar="URL",
    help="Draft it from that Energy dashboard, with the token in $HA_TOKEN.",
)
@click.option("--name", help="The site's name.  [default: the folder's]")
@with_hints
@click.option("--latitude", type=click.FloatRange(-90, 90), help="In degrees north.")
@click.option("--longitude", type=click.FloatRange(-180, 180), help="In degrees east.")
@click.option("--country", type=check_country, metavar="CODE", help="For public holidays, like DE or GB-ENG.")
@click.option("--no-forecasts", is_flag=True, help="For a site that only checks readings and bills.")
@click.option("--count", "counted", multiple=True, metavar="CHANNEL", help="Count it, whatever is inferred.")
@click.option("--leave-out", multiple=True, metavar="CHANNEL", help="Leave it out, whatever is inferred.")
@click.option("--force", is_flag=True, help="Replace a site.yaml that is already there.")
def command(
    folder: Path,
    hints: Hints,
    home_assistant: str | None,
    name: str | None,
    force: bool,
    no_forecasts: bool,
    counted: tuple[str, ...],
    leave_out: tuple[str, ...],
    **position: Any,
) -> None:
    """Draft a site.yaml for the files in a folder, or for a Home Assistant."""
    file = folder / "site.yaml"
    if file.exists() and not force:
        raise InputError(f"{file} is already there, and is unchanged. Add --force to replace it.")
    if (position["latitude"] is None) != (position["longitude"] is None):
        raise InputError("Give both --latitude and --longitude, or neither.")
    if home_assistant:
        given = SiteDetails(name or "", hints.timezone or "", **position, forecasts=not no_forecasts)
        draft_from_dashboard(home_assistant, given, file, _write)
        return
    if not folder.is_dir():
        raise click.BadParameter(f"Directory '{folder}' does not exist.", param_hint="'FOLDER'")
    if sys.stdin.isatty():
        hints = replace(hints, timezone=hints.timezone or _ask(TYPES["timezone"], ZONE_QUESTION, ""))
        position |= _ask_position() if position["latitude"] is None and not no_forecasts else {}

    file_summaries, skipped, hints = _inspect_folder(folder, hints)
    meters = find_meters(file_summaries)
    zone = hints.timezone or zone_from_files(meters)
    if zone is None:
        remedy = "The files' times name no zone. Add a flag like  --timezone Europe/Berlin"
        hints = replace(hints, timezone=(zone := _ask(TYPES["timezone"], ZONE_QUESTION, remedy)))
        file_summaries, skipped, hints = _inspect_folder(folder, hints)
        meters = find_meters(file_summaries)
    with as_input_error(str(folder)):
        counts = [count_once(meter.summaries, zone, meter.name, leave_out) for meter in meters]
        whole = count_across_files(counts)
    _settle(whole, counts, counted, leave_out)
    details = SiteDetails(
        name or folder.resolve().name, zone, not hints.timezone, **position, forecasts=not no_forecasts
    )
    draft = SiteDraft(folder, details, meters, counts, skipped)
    _write(file, draft.text())

    for warning in dict.fromkeys([*overview.warnings(draft), *whole.doubts]):
        log.warning("%s", warning)
    click.echo("\n".join([f"Wrote {file}. Check that each kWh is counted once:", ""]))
    click.echo("\n".join(aligned(overview.series_rows(draft), "<<>><")))
    left_out = "".join(f"  {line}\n" for line in overview.left_out_lines(draft))
    click.echo(f"\nLeft out:\n{left_out}" if left_out else "")
    place, month = shlex.quote(str(folder)), draft.last_month
    if no_forecasts:
        click.echo(
            f"Check its comments, and add a tariff and the members. Then:\n  energy-pipeline run {place}"
        )
    else:
        click.echo("Check its comments. Then see how its last month would have been forecast:")
        click.echo(f"  energy-pipeline backfill {place} --from {month} --to {month}")


def _settle(whole: Count, counts: list[Count], counted: tuple[str, ...], leave_out: tuple[str, ...]) -> None:
    """Applies --count, and asks what the flags and the data leave open."""
    named, names = {*counted, *leave_out}, {flow.name for flow in whole.flows}
    for name in sorted(named - names):
        raise InputError(f'No file has a channel "{name}". {suggest(name, names)}')
    for flow in (flow for flow in whole.flows if flow.name in counted):
        flow.left_out = None
    for question in (question for count in counts for question in count.questions):
        if not (named & {question.flow.name, question.other.name} or question.flow.left_out):
            flags = (f"{flag} {shlex.quote(question.flow.name)}" for flag in ("--leave-out", "--count"))
            remedy = f"{question.text}\nFor a copy add  {next(flags)}  and for a meter  {next(flags)}"
            if _ask(click.BOOL, f"{question.text} Is it a copy? (yes or no)", remedy):
                question.flow.left_out = f'replaced by "{question.other.name}"'


def _write(file: Path, text: str) -> None:
    try:
        with replacing(file) as scratch:
            scratch.write_text(text, encoding="utf-8")
            load_site(scratch)
    except OSError as error:
        raise InputError(
            f"{file}: cannot be written: {error.strerror}. Copy the files to a folder of your own."
        ) from None


def _inspect_folder(folder: Path, hints: Hints) -> tuple[dict[str, FileSummary], dict[str, str], Hints]:
    """Inspects the folder's data files, and prompts for what they leave ambiguous.

    Returns the summaries by file name, the reason for each skipped file, and the hints with any time zone
    that the operator entered.
    """
    names = [
        name
        for name in matching(folder, "**/*")
        if name.lower().endswith(".zip") or may_hold_data(PurePosixPath(name))
    ]
    if not names or len(names) > MAX_FILES:
        raise InputError(
            f"{folder} holds {len(names):,} data files. Put the site's exports in a folder of their own."
        )
    # --unit applies to the files that name no unit. If every file names one, it overrides them.
    file_summaries, skipped, ambiguous = _inspect_files(folder, names, replace(hints, unit=None))
    if hints.unit and not ambiguous:
        file_summaries, skipped, ambiguous = _inspect_files(folder, names, hints)

    # A file with ambiguous dates takes the order of day and month of the others, if they all agree.
    formats = {file_summary.schemas[0].source.time.format for file_summary in file_summaries.values()} - {
        None
    }
    answers = replace(hints, format=hints.format or (formats.pop() if len(formats) == 1 else None))
    last_cause = None
    for name, cause in ambiguous.items():
        answers, last_cause = answers if cause == last_cause else replace(answers, unit=hints.unit), cause
        try:
            file_summaries[name], answers = _inspect_with_prompts(folder, name, answers)
        except InputError as error:
            if not file_summaries:
                raise
            skipped[name] = str(error)
    if not file_summaries:
        raise InputError("\n".join([f"{folder}: no file can be read.", *list(skipped.values())[:5]]))
    return dict(sorted(file_summaries.items())), skipped, replace(hints, timezone=answers.timezone)


def _inspect_files(
    folder: Path, names: list[str], hints: Hints
) -> tuple[dict[str, FileSummary], dict[str, str], dict[str, str]]:
    """By file name: the summaries, the errors of unreadable files, and the errors of ambiguous ones."""
    file_summaries, skipped, ambiguous = {}, {}, {}
    progress = Progress("Looking at files", len(names))
    for name in names:
        try:
            with as_input_error(name):
                file_summaries[name] = inspect_file(folder / name, name, hints)
        except AmbiguityError as error:
            ambiguous[name] = str(error).removeprefix(name)
        except InputError as error:
            skipped[name] = str(error).splitlines()[0]
        progress.advance()
    return file_summaries, skipped, ambiguous


def _inspect_with_prompts(folder: Path, name: str, hints: Hints) -> tuple[FileSummary, Hints]:
    try:
        with as_input_error(name):
            return inspect_file(folder / name, name, hints), hints
    except AmbiguityError as error:
        if getattr(hints, error.option):
            raise
        cause = str(error).splitlines()[0]
        question = f"{cause}\nIts {error.option}, like {error.example}"
        answer: Any = _ask(TYPES[error.option], question, f"{cause}\nAdd a flag like  {error.flag}")
        return _inspect_with_prompts(folder, name, replace(hints, **{error.option: answer}))


def _ask(kind: Any, question: str, remedy: str) -> Any:
    """Prompts once for each question. If there is no input, as in a script, raises InputError(remedy)."""
    answered = click.get_current_context().meta.setdefault(__name__, {})
    try:
        if question not in answered:
            answered[question] = click.prompt(question, type=kind, err=True)
        return answered[question]
    except click.Abort:
        if sys.stdin.isatty():
            raise
        click.echo(err=True)
        raise InputError(remedy) from None


def _ask_position() -> dict[str, float]:
    def read(text: str) -> dict[str, float]:
        if not text.strip():
            return {}
        try:
            latitude, longitude = map(float, text.replace(",", " ").split())
        except ValueError:
            latitude = longitude = float("nan")
        if not (abs(latitude) <= 90 and abs(longitude) <= 180):
            raise click.BadParameter("write two numbers, like 52.52, 13.40")
        return {"latitude": latitude, "longitude": longitude}

    question = "Its latitude and longitude, like 52.52, 13.40 (Enter to skip)"
    return click.prompt(question, default="", show_default=False, value_proc=read, err=True)
