from concurrent.futures import ThreadPoolExecutor

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.errors import InputError
from energy_pipeline.findings.terminal import printable
from energy_pipeline.ingest.inbox.newest import Newest
from energy_pipeline.ingest.sources.connector import Connector, ServiceError
from energy_pipeline.ingest.sources.registry import connectors
from energy_pipeline.project import Project
from energy_pipeline.text_tables import aligned
from energy_pipeline.warehouse.findings import local_time

AT_ONCE = 8


@click.command("sources")
@with_project
def command(project: Project) -> None:
    """Try each source, and show its newest values. Exits with 1 if one cannot be read."""
    listed, has_failed = list(connectors(project)), False
    with ThreadPoolExecutor(AT_ONCE) as threads:
        for connector, found in zip(listed, threads.map(_tried, listed), strict=True):
            click.secho(printable(connector.name), bold=True)
            if isinstance(found, str):
                click.echo(f"  {click.style('Failed:', fg='red')} {printable(found)}")
                has_failed = True
            else:
                rows = [_row(each, project.site.timezone) for each in found]
                click.echo("".join(f"  {line}\n" for line in aligned(rows, "<><<<")), nl=False)
                has_failed |= any(each.is_fault for each in found)
    if output := project.site.publish:
        from energy_pipeline.ingest.sources.mqtt.connection import BrokerConnection

        click.secho(f"{output.mqtt.url}, to publish", bold=True)
        try:
            with BrokerConnection(output.mqtt, project.site.folder):
                click.echo("  It takes the connection.")
        except ServiceError as error:
            click.echo(f"  {click.style('Failed:', fg='red')} {error}.")
            has_failed = True
    raise SystemExit(int(has_failed))


def _tried(connector: Connector) -> list[Newest] | str:
    try:
        return connector.newest() or "it gives no value."
    except (ServiceError, InputError) as error:
        return f"{str(error).rstrip('.')}."


def _row(newest: Newest, zone: str) -> list[str]:
    number = "" if newest.value is None else f"{newest.value:,.4f}".rstrip("0").rstrip(".")
    at = local_time(newest.at, zone) if newest.at else ""
    return [printable(text) for text in (newest.name, number, newest.unit, at, newest.remark)]
