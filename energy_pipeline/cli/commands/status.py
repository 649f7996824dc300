import json
from collections import Counter
from pathlib import Path

import click

from energy_pipeline.cli.options import with_site_and_home
from energy_pipeline.findings.status import EXIT_CODES, Status, site_status
from energy_pipeline.findings.terminal import as_line, printable
from energy_pipeline.warehouse.findings import local_time

COLOURS = {"error": "red", "warning": "yellow", "notice": None}


@click.command("status")
@with_site_and_home
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, for a program.")
def command(site: Path, home: Path | None, as_json: bool) -> None:
    """List what needs a person. Exits with 0 if nothing does, 1 for a warning and 2 for an error."""
    status = site_status(site, home)
    if as_json:
        click.echo(json.dumps(status.as_json(), indent=2))
    else:
        click.echo(_heading(status))
        for finding in status.findings:
            label = click.style(f"{finding.severity.capitalize()}:", fg=COLOURS[finding.severity])
            click.echo(f"\n{label} {as_line(finding, status.zone)}")
    raise SystemExit(EXIT_CODES[status.level])


def _heading(status: Status) -> str:
    counts = Counter(finding.severity for finding in status.findings if finding.needs_attention)
    verdict = " and ".join(f"{count:,} {severity}{'s' * (count > 1)}" for severity, count in counts.items())
    ended = (
        f" The last run ended at {local_time(run.ended_at, status.zone)}." if (run := status.last_run) else ""
    )
    return printable(
        f"{status.site}: " * bool(status.site) + f"{verdict or 'Nothing needs attention'}.{ended}"
    )
