import click
import pandas as pd

from energy_pipeline.cli.options import month_range, with_project
from energy_pipeline.project import Project

FORMATS = dict.fromkeys(["nrmse", "mase", "rmse", "mae", "bias", "pinball"], "{:.3f}") | {
    "cover80": "{:.0%}",
    "cover95": "{:.0%}",
    "intervals": "{:,}",
    "fallback": "{:.0%}",
}


@click.command("compare")
@with_project
@click.option("--from", "first", required=True, metavar="MONTH", help="Like 2024-03, or 2024 for the year.")
@click.option("--to", "last", required=True, metavar="MONTH", help="The last month, itself included.")
@click.option(
    "--model",
    "models",
    required=True,
    multiple=True,
    metavar="NAME",
    help="A candidate. Give it once for each.",
)
@click.option("--forecast", metavar="NAME", help="Compare on this forecast alone.")
@click.option("--json", "as_json", is_flag=True, help="Print a list of the scores, for programs.")
def command(
    project: Project, first: str, last: str, models: tuple[str, ...], forecast: str | None, as_json: bool
) -> None:
    """Backtest models side by side on the site's data, and change nothing."""
    from energy_pipeline.api.comparing import compare_models

    scores = compare_models(project, month_range(first, last), models, forecast)
    click.echo(scores.to_json(orient="records", indent=2) if as_json else _tables(scores))


def _tables(scores: pd.DataFrame) -> str:
    """One for each forecast."""
    formatters = {column: pattern.format for column, pattern in FORMATS.items()}
    return "\n\n".join(
        f"Forecast {name}\n"
        + rows.drop(columns="forecast").to_string(index=False, formatters=formatters, na_rep="-")
        for name, rows in scores.groupby("forecast")
    )
