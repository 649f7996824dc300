from pathlib import Path

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.cli.output import write_file
from energy_pipeline.community.documents import (
    as_csv,
    as_excel,
    file_stems,
    interval_table,
    statement_html,
    statement_table,
)
from energy_pipeline.community.statements import Statement, is_closed, statement_intervals, statements
from energy_pipeline.community.tables import require_current
from energy_pipeline.errors import InputError, suggest
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month


@click.command("statements")
@with_project
@click.option("--month", required=True, metavar="MONTH", help="Like 2024-03.")
@click.option(
    "--out", required=True, type=click.Path(path_type=Path, file_okay=False), help="The folder to fill."
)
@click.option(
    "--format", "kind", type=click.Choice(["html", "csv", "xlsx"]), default="html", show_default=True
)
@click.option("--member", metavar="NAME", help="This member alone; as csv or xlsx, with every interval.")
def command(project: Project, month: str, out: Path, kind: str, member: str | None) -> None:
    """Write a month's statements: a printable page for each member, or one table."""
    wanted = Month.parse(month)
    found = _read(project, wanted)
    if member is not None and member not in found:
        raise InputError(f'"{member}" has no statement for {wanted}. {suggest(member, found)}')
    chosen = list(found.values()) if member is None else [found[member]]
    stems = {name: f"{wanted}-{stem}" for name, stem in file_stems(found).items()}
    if kind == "html":
        files = {f"{stems[s.member]}.html": statement_html(s).encode() for s in chosen}
    elif member is None:
        table = statement_table(chosen)
        files = {f"{wanted}.{kind}": as_csv(table) if kind == "csv" else as_excel({"Statements": table})}
    else:
        files = _with_intervals(project, found[member], stems[member], kind)
    for name, content in files.items():
        write_file(out / name, content)
        click.echo(out / name)
    if chosen[0].closed_at is None:
        click.echo(f"{wanted} is not closed, so its statements are provisional.", err=True)


def _read(project: Project, month: Month) -> dict[str, Statement]:
    with project.warehouse.reading() as db:
        if not is_closed(db, month):
            require_current(db, project.site)
        found = statements(db, month)
    if not found:
        raise InputError(f"There are no statements for {month}: no member has readings in it.")
    return {statement.member: statement for statement in found}


def _with_intervals(project: Project, statement: Statement, stem: str, kind: str) -> dict[str, bytes]:
    with project.warehouse.reading() as db:
        rows = statement_intervals(db, statement.member, statement.month)
    totals, intervals = statement_table([statement]), interval_table(rows)
    if kind == "csv":
        return {f"{stem}.csv": as_csv(totals), f"{stem}.intervals.csv": as_csv(intervals)}
    return {f"{stem}.xlsx": as_excel({"Statement": totals, "Intervals": intervals})}
