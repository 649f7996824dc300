"""The what-if comparison, as a table to read and as a page with charts."""

import math
from functools import partial

import pandas as pd

from energy_pipeline.plan.payback import MIN_DAYS
from energy_pipeline.plan.what_if import Comparison
from energy_pipeline.plan.wording import listed
from energy_pipeline.site.settings import Site
from energy_pipeline.web import charts, formats
from energy_pipeline.web.rendering import render
from energy_pipeline.web.report import report_page
from energy_pipeline.web.sections import RenderedSection

COST_ALONE = "cost 100%"


def readable(table: pd.DataFrame, currency: str) -> pd.DataFrame:
    """A row for each figure that says something, and a column for each variant."""
    money = partial(formats.number, decimals=0 if table.cost.abs().max() >= 1000 else 2)
    has_other_aims, shifts = (table.aims != COST_ALONE).any(), table.by_shifting.abs().max() > 0.005
    rows = {
        "aims": ("Aims", str, table.aims.nunique() > 1),
        "cost": (f"Cost, {currency}", money, True),
        "against_site": ("Cheaper than as in site.yaml by", money, len(table) > 1),
        "saving": ("Saving against no plan", money, True),
        "by_battery": ("  by the devices", money, shifts),
        "by_shifting": ("  by shifting demand", money, shifts),
        "saving_cost_alone": ("Saving with cost as the only aim", money, has_other_aims),
        "by_battery_cost_alone": ("  of that, by the devices", money, has_other_aims and shifts),
        "by_rule": ("Saving by the plain rule", money, table.by_rule.any()),
        "with_foresight": ("Saving with foresight", money, True),
        "yearly_cost": ("Cost in a year", money, True),
        "yearly_saving": ("Saving in a year", money, True),
        "price": ("Price to buy", money, True),
        "payback_years": ("Payback, years", _years, True),
        "payback_years_cost_alone": ("  with cost as the only aim", _years, has_other_aims),
        "self_consumption": ("Generation used on site", partial(formats.percent, decimals=1), True),
        "peak_kw": ("Highest import, kW", formats.number, True),
        "unmet_kwh": ("Missing at deadlines, kWh", formats.number, table.unmet_kwh.any()),
        "cold_kelvin_hours": ("Below comfort, kelvin hours", formats.number, table.cold_kelvin_hours.any()),
        "hours": ("Hours", formats.number, table.hours.nunique() > 1),
        "issues_without_plan": ("Issues without a plan", formats.number, table.issues_without_plan.any()),
    }
    shown = {
        title: list(table[name].map(text))
        for name, (title, text, is_shown) in rows.items()
        if is_shown and table[name].notna().any()
    }
    return pd.DataFrame(shown, list(table.variant)).T


def notes(compared: Comparison) -> list[str]:
    """What a reader must know of the figures, in sentences."""
    table, days = compared.table, compared.days
    first, last = (f"{day.day} {day:%B %Y}" for day in days[[0, -1]])
    found = [f"These figures are for {formats.count(len(days), 'day')}, from {first} to {last}."]
    if table.aims.nunique() == 1:
        found.append(f"The plans' aims are: {table.aims[0]}.")
    if (table.aims != COST_ALONE).any() and table.cost.notna().any():
        found.append(
            "Aims other than cost give up money, and more so with a larger battery. "
            "To judge a purchase, read the figures with cost as the only aim."
        )
    if compared.lacking_seasons:
        found.append(
            "There is no yearly figure or payback, "
            f"since under {MIN_DAYS} days are from {listed(compared.lacking_seasons)}."
        )
    elif table.price.isna().all():
        found.append("For a payback, give a price, like  --price 400  for each kWh of a battery.")
    if table.by_shifting.abs().max() > 0.005:
        found.append("The saving by shifting assumes that people follow the advice. No payback counts on it.")
    if table.hours.nunique() > 1:
        found.append(
            "The variants do not cover the same hours, so their totals cannot be compared as they stand."
        )
    return found


def what_if_page(site: Site, compared: Comparison, currency: str) -> str:
    table, money = compared.table, partial(formats.money, currency=currency)
    drawn = {
        "saving": ("Saving against no plan", money),
        "by_battery_cost_alone": ("Saving by the devices, with cost as the only aim", money),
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
    shown = readable(table, currency).reset_index(names="")
    body = render("templates/what_if.html", table=shown, figures=figures, notes=notes(compared))
    return report_page(site, [RenderedSection("what-if", "What if", "plan", body)], pd.Timestamp.now("UTC"))


def _years(years: float) -> str:
    return "never" if math.isinf(years) else formats.number(years, decimals=1)
