"""A year's figure from days in every season, and what a variant would cost to buy."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.plan.variants import Variant, named_number, sole_battery
from energy_pipeline.site.devices import Battery

SEASONS = ("December to February", "March to May", "June to August", "September to November")
SEASON_HOURS, MIN_DAYS = 365.25 * 24 / 4, 21


def lacking_seasons(monthly: pd.DataFrame) -> list[str]:
    """`monthly` has one scenario's rows of out_plan_worth_monthly."""
    hours = _by_season(monthly).replayed_hours
    return [name for name, own in zip(SEASONS, hours, strict=True) if own < 24 * MIN_DAYS]


def yearly_cost(monthly: pd.DataFrame) -> float:
    """Each season counts for a quarter of the year. NaN if one has too few days."""
    sums = _by_season(monthly)
    return (
        math.nan
        if lacking_seasons(monthly)
        else float((sums.cost / sums.replayed_hours).sum() * SEASON_HOURS)
    )


def unit_prices(variants: Iterable[Variant], texts: Iterable[str]) -> dict[str, float]:
    """By battery or plant, from texts like 400 or roof=900. The first variant is the site as it is."""
    [own, *_] = variants = list(variants)
    batteries = {
        name
        for each in variants
        for name, device in each.plan.all_devices.items()
        if isinstance(device, Battery)
    }
    known, prices = batteries | {name for each in variants for name in each.plant_kw}, {}
    for text in texts:
        name, price = named_number("--price", text, "a price like 400, store=400 or roof=900")
        if (name := name or sole_battery(own.plan, f"--price {text}")) not in known:
            raise InputError(
                f'--price {text}: "{name}" is no battery, and no plant that --plant varies. '
                f"{suggest(name, known)}"
            )
        prices[name] = price
    return prices


def investment(variant: Variant, prices: Mapping[str, float]) -> tuple[float, Variant]:
    """The price of its batteries and of the kW that it adds to plants, and the variant without those."""
    total, without = 0.0, variant
    for name, price in prices.items():
        if isinstance(battery := variant.plan.all_devices.get(name), Battery):
            total, without = total + price * battery.capacity_kwh, without.with_device(name, None)
        elif (added := variant.plant_kw.get(name, 0) - _capacity(variant, name)) > 0:
            kept = {plant: kw for plant, kw in without.plant_kw.items() if plant != name}
            total, without = total + price * added, replace(without, plant_kw=kept)
    return total, without


def _capacity(variant: Variant, name: str) -> float:
    return (entry.capacity_kw or 0) if (entry := variant.site.settings_of(name)) else 0


def _by_season(monthly: pd.DataFrame) -> pd.DataFrame:
    season = pd.DatetimeIndex(monthly.month).month % 12 // 3
    return monthly.groupby(season)[["cost", "replayed_hours"]].sum().reindex(range(4), fill_value=0)
