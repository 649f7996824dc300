import click

from energy_pipeline.api.arguments import as_moment
from energy_pipeline.cli.options import with_project
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project


@click.command("replan")
@with_project
@click.option(
    "--state",
    "states",
    multiple=True,
    metavar="DEVICE=STATE",
    help="Like store=55%, house=20.5, van=unplugged, van=12kWh@07:00 or dryer=done.",
)
@click.option("--at", metavar="TIME", help="Replay that moment, like 2024-03-01T19:10.")
def command(project: Project, states: tuple[str, ...], at: str | None) -> None:
    """Plan again from now, with the latest forecast and the devices' latest states."""
    import pandas as pd

    from energy_pipeline.ingest.store import ingest
    from energy_pipeline.plan.current_setpoints import current_setpoints
    from energy_pipeline.plan.handing_over import replan

    site = project.site
    if site.plan is None:
        raise InputError(f"{site.file}: there is no plan. Add one like  plan: {{forecast: day_ahead}}")
    said: dict[str, str] = {}
    for name, equals, text in (state.partition("=") for state in states):
        if not equals:
            raise InputError(f"--state {name}: write the device and its state, like store=55%.")
        said[name.strip()] = f"{said[name.strip()]};{text}" if name.strip() in said else text
    moment = None if at is None else as_moment("--at", at, site.timezone)
    if moment and moment > pd.Timestamp.now("UTC"):
        raise InputError(f"--at {at} has not come yet.")
    if site.state_series:
        ingest(project)
    tables = replan(project, moment, said)
    assert tables
    summary = tables["out_plan_summaries"].iloc[0]
    if summary.status in ("infeasible", "failed"):
        raise InputError(summary.text)
    click.echo(summary.text)
    for warning in summary.warnings:
        click.echo(f"Warning: {warning}", err=True)
    for each in current_setpoints(site, project.home, summary.starts_at):
        if each.ends_at:
            click.echo(f"  {each.device}: {each.mode}, {each.power_kw:,.1f} kW until {each.ends_at:%H:%M}")
