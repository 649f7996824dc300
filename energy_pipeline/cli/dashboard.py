"""`init --home-assistant`."""

import os
import shlex
import sys
from collections.abc import Callable
from pathlib import Path

import click
from pydantic import ValidationError

from energy_pipeline.errors import InputError
from energy_pipeline.findings.terminal import printable
from energy_pipeline.ingest.discovery.draft import SiteDetails
from energy_pipeline.site.live import HomeAssistant


def draft_from_dashboard(
    url: str, given: SiteDetails, file: Path, write: Callable[[Path, str], None]
) -> None:
    from energy_pipeline.ingest.discovery.energy_dashboard import TOKEN_VARIABLE, EnergyDashboard

    token = f"${TOKEN_VARIABLE}"
    if not os.environ.get(TOKEN_VARIABLE) and sys.stdin.isatty():
        token = click.prompt(
            "A long-lived token, from your profile in Home Assistant", hide_input=True, err=True
        )
    try:
        settings = HomeAssistant.model_validate({"url": url, "token": token})
    except ValidationError:
        raise InputError(
            "Give --home-assistant its address alone, like http://homeassistant.local:8123"
        ) from None
    dashboard = EnergyDashboard.read(settings, given)
    write(file, dashboard.text())
    click.echo(f"Wrote {file}, with these meters of the Energy dashboard:")
    click.echo("".join(f"  {printable(flow.entity)}: {flow.role}\n" for flow in dashboard.flows))
    if dashboard.left_out:
        click.echo("Left out:\n" + "".join(f"  {printable(why)}\n" for why in dashboard.left_out))
    place, month = shlex.quote(str(file.parent)), dashboard.last_month
    click.echo(f"The file holds no token, so keep it in the environment variable {TOKEN_VARIABLE}. Then:")
    step = f"backfill {place} --from {month} --to {month}" if given.forecasts else f"run {place}"
    click.echo(f"  energy-pipeline {step}")
