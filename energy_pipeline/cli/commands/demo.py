import os
import shlex
import shutil
import sys
from pathlib import Path

import click
import pandas as pd

from energy_pipeline.demo import write_demo_site
from energy_pipeline.findings.terminal import log_findings
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month


@click.command("demo")
@click.argument("folder", type=click.Path(path_type=Path, file_okay=False), default="demo")
@click.option("--home", type=click.Path(path_type=Path, file_okay=False), help="Where state is kept.")
def command(folder: Path, home: Path | None) -> None:
    """Write a simulated site to FOLDER (default: demo) and run all of the pipeline on it."""
    from energy_pipeline.defs.launch import backfill, run
    from energy_pipeline.web.portal.invitations import first_links

    now = pd.Timestamp.now("UTC")
    write_demo_site(folder, now)
    project = Project.open(folder, home)
    running = Month.of(now, project.site.timezone)
    click.echo(f"Wrote a simulated site to {folder}. Issuing its latest forecast and plan.")
    run(project)
    click.echo("\nReplaying last month and this one, to see how good the forecasts are.")
    backfill(project, running + -1, running)
    log_findings(project, now)

    site = shlex.join([str(folder), *(["--home", str(home)] if home else [])])
    click.echo(f"\nOpen the report:   {(project.home / 'report.html').as_uri()}")
    # Under `make demo` the command is not on the PATH.
    program = "energy-pipeline" if shutil.which("energy-pipeline") else os.path.relpath(sys.argv[0])
    click.echo(f"See the pipeline:  {program} ui {site}")
    click.echo(f"Open the portal:   {program} portal {site}")
    for name, link in first_links(project).items():
        click.echo(f"  then, as {name} (the link works once): {link}")
