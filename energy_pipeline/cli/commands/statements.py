import logging
from pathlib import Path

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.cli.output import write_file
from energy_pipeline.community import edit_findings
from energy_pipeline.community.documents import (
    TableRows,
    as_csv,
    as_excel,
    cause_table,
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
from energy_pipeline.warehouse.findings import open_findings

log = logging.getLogger(__name__)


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
        files = {
            f"{stems[s.member]}.html": statement_html(s, project.site.language_of(s.member)).encode()
            for s in chosen
        }
    else:
        stem = str(wanted) if member is None else stems[member]
        files = _table_files(_tables(project, chosen, with_intervals=member is not None), stem, kind)
        if kind == "csv" and (out / (causes := f"{stem}.causes.csv")).exists():
            files.setdefault(causes, as_csv(cause_table([])))  # or those of an earlier call would stay
    for name, content in files.items():
        write_file(out / name, content)
        click.echo(out / name)
    if chosen[0].closed_at is None:
        click.echo(f"{wanted} is not closed, so its statements are provisional.", err=True)
        with project.warehouse.reading() as db:
            for finding in open_findings(db):
                if finding.kind == edit_findings.KIND:
                    log.warning("They leave out the corrections of an edited month. %s", finding.message)


def _read(project: Project, month: Month) -> dict[str, Statement]:
    with project.warehouse.reading() as db:
        if not is_closed(db, month):
            require_current(db, project.site)
        found = statements(db, month, for_members=True)
    if not found:
        raise InputError(f"There are no statements for {month}: no member has readings in it.")
    return {statement.member: statement for statement in found}


def _tables(project: Project, chosen: list[Statement], *, with_intervals: bool) -> dict[str, TableRows]:
    tables = {"Statement" if with_intervals else "Statements": statement_table(chosen)}
    if with_intervals:
        with project.warehouse.reading() as db:
            tables["Intervals"] = interval_table(statement_intervals(db, chosen[0].member, chosen[0].month))
    if len(causes := cause_table(chosen)) > 1:
        tables["Causes"] = causes
    return tables


def _table_files(tables: dict[str, TableRows], stem: str, kind: str) -> dict[str, bytes]:
    """One workbook, or a CSV file for each table."""
    if kind == "xlsx":
        return {f"{stem}.xlsx": as_excel(tables)}
    (_, totals), *others = tables.items()
    return {f"{stem}.csv": as_csv(totals)} | {
        f"{stem}.{name.lower()}.csv": as_csv(rows) for name, rows in others
    }
