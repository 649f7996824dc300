"""The what-if comparison, as a table to read and as a page with charts."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.web import charts, formats
from energy_pipeline.web.rendering import render
from energy_pipeline.web.report import report_page
from energy_pipeline.web.sections import RenderedSection


def readable(table: pd.DataFrame, currency: str) -> pd.DataFrame:
    """The table from `plan.what_if.compare` with titles and formatted numbers, without its empty columns."""
    money = partial(formats.number, decimals=0 if table.cost.abs().max() >= 1000 else 2)
    columns = {
        "variant": ("Variant", str),
        "cost": (f"Cost, {currency}", money),
        "saving": ("Saving", money),
        "by_battery": ("By battery", money),
        "by_shifting": ("By shifting", money),
        "with_foresight": ("With foresight", money),
        "self_consumption": ("Self-consumption", partial(formats.percent, decimals=1)),
        "peak_kw": ("Peak, kW", formats.number),
        "hours": ("Hours", formats.number),
    }
    if table.issues_without_plan.any():
        columns["issues_without_plan"] = ("Without a plan", formats.number)
    shown = {
        title: table[name].map(text) for name, (title, text) in columns.items() if table[name].notna().any()
    }
    return pd.DataFrame(shown)


def what_if_page(site: Site, table: pd.DataFrame, months: Sequence[Month], currency: str) -> str:
    money = partial(formats.money, currency=currency)
    drawn = {
        "saving": ("Saving against no plan", money),
        "by_battery": ("Saving by the battery alone", money),
        "cost": ("Cost with the plan", money),
        "self_consumption": ("Generation used on site", partial(formats.percent, decimals=1)),
        "peak_kw": ("Highest import", partial(formats.amount, unit="kW")),
    }
    colours: list[charts.Colour] = ["violet" if row else "grey" for row in range(len(table))]
    figures = [
        charts.bars(title, list(table.variant), table[name], text=text, colours=colours)
        for name, (title, text) in drawn.items()
        if table[name].fillna(0).any()
    ]
    body = render(
        "templates/what_if.html",
        table=readable(table, currency),
        figures=figures,
        months=months,
        uneven=table.hours.nunique() > 1,
    )
    return report_page(site, [RenderedSection("what-if", "What if", "plan", body)], pd.Timestamp.now("UTC"))
