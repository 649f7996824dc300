import os
import shlex
import shutil
import sys
import threading
from contextlib import closing
from pathlib import Path

import click
import pandas as pd

from energy_pipeline.cli.options import with_address
from energy_pipeline.cli.serving import serve
from energy_pipeline.demo import write_demo_site
from energy_pipeline.findings.terminal import log_findings
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month


@click.command("demo")
@click.argument("folder", type=click.Path(path_type=Path, file_okay=False), default="demo")
@click.option("--home", type=click.Path(path_type=Path, file_okay=False), help="Where state is kept.")
@click.option("--live", is_flag=True, help="Then serve it, with meters that keep sending.")
@with_address
def command(folder: Path, home: Path | None, live: bool, port: int, host: str) -> None:
    """Write a simulated site to FOLDER (default: demo) and run all of the pipeline on it."""
    from energy_pipeline.defs.launch import backfill, run
    from energy_pipeline.demo.closing import close_demo_month, correct_month
    from energy_pipeline.web.portal.invitations import first_links
    from energy_pipeline.web.publish import publish

    now = pd.Timestamp.now("UTC")
    write_demo_site(folder, now, live=live)
    project = Project.open(folder, home)
    running = Month.of(now, project.site.timezone)
    click.echo(f"Wrote a simulated site to {folder}. Issuing its latest forecast and plan.")
    run(project)
    if close_demo_month(project, running + -2, now):
        correct_month(project, running + -2)
    click.echo("\nReplaying last month and this one, to see how good the forecasts are.")
    backfill(project, running + -1, running)
    if close_demo_month(project, running + -1, now):
        publish(project)
    _write_invoices(project, running + -1, folder / "invoices")
    log_findings(project, now)

    site = shlex.join([str(folder), *(["--home", str(home)] if home else [])])
    click.echo(f"\nOpen the report:   {(project.home / 'report.html').as_uri()}")
    click.echo(f"See the invoices:  {(folder / 'invoices').resolve().as_uri()}")
    # Under `make demo` the command is not on the PATH.
    program = "energy-pipeline" if shutil.which("energy-pipeline") else os.path.relpath(sys.argv[0])
    click.echo(f"See the pipeline:  {program} ui {site}")
    if live:
        serve(project, host, port, lambda url: _start_meters(project, url, now.floor("h")))
        return
    click.echo(f"See it move:       {program} demo {site} --live")
    click.echo(f"Open the portal:   {program} portal {site}")
    for name, link in first_links(project).items():
        click.echo(f"  then, as {name} (the link works once): {link}")


def _write_invoices(project: Project, month: Month, out: Path) -> None:
    from energy_pipeline.cli.billing import with_ledger, write_documents
    from energy_pipeline.community.billing.document import stored_documents

    with with_ledger(project) as ledger:
        with ledger.books() as books:
            documents = stored_documents(books, "month = ?", str(month.first_day))
        if documents:  # an earlier release's demo may have been closed by hand
            click.echo(f"\nClosed {month}, with a correction to the month before.")
            write_documents(project, ledger, documents, out)


def _start_meters(project: Project, url: str, since: pd.Timestamp) -> None:
    from energy_pipeline.demo.sending import keep_sending
    from energy_pipeline.web.portal.invitations import first_links
    from energy_pipeline.web.portal.logins import Logins

    for name, link in first_links(project, url).items():
        click.echo(f"  Log in as {name} (the link works once): {link}")
    click.echo(f"  Then watch the meters, as the operator: {url}/operator/live?follow=1")
    with closing(Logins(project.home)) as logins:
        token = logins.make_token("operator", "The simulated meters", writes=["*"])
    threading.Thread(target=keep_sending, args=(project.site.folder, url, token, since), daemon=True).start()
