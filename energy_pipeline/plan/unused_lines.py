"""Finds the lines of a tariff that can never give a price."""

import itertools
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from energy_pipeline.site.settings import Site
from energy_pipeline.site.tariff import TariffLine
from energy_pipeline.site.times_of_day import DAY_MINUTES, HOLIDAY
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import Finding, replace_findings

STAGE = "tariff"
LONGEST = 400  # days, in which every weekday of every month comes up


def check_tariff(db: Connection, site: Site) -> None:
    """Sets a finding for each such line. Call it in a transaction."""
    tariff = site.tariff
    lists = (
        {"import": tariff.import_, "export": tariff.export, "community": tariff.community} if tariff else {}
    )
    lists |= {"buy": site.billing.buy, "sell": site.billing.sell} if site.billing else {}
    replace_findings(
        db, STAGE, [found for name, lines in lists.items() for found in _findings(name, lines or ())]
    )


def _findings(name: str, lines: Sequence[TariffLine]) -> Iterator[Finding]:
    section, owner = ("billing", "the") if name in ("buy", "sell") else ("tariff", "the tariff's")
    for position, hidden in unused_lines(lines).items():
        cause, remedy = (
            ("the lines above it cover all of its times, and the first that matches wins", "Move it up")
            if hidden
            else ("none of its days and months lies between its  from:  and its  to:", "Mend its dates")
        )
        yield Finding(
            "unused_tariff_line",
            f"{section}.{name}",
            f"Line {position + 1} of {owner} {name} prices can never match: {cause}.",
            f"Its price of {lines[position].price:g} is in no bill and no plan.",
            f"{remedy}, or remove it.",
            instance=str(position),
        )


def unused_lines(lines: Sequence[TariffLine]) -> dict[int, bool]:
    """By position, whether earlier lines hide the line. If not, no day fits it.

    A spot line hides none, since the next line holds where a spot price is missing.
    """
    edges = np.array(
        sorted({0, *(edge % DAY_MINUTES for line in lines for span in line.hours for edge in span)})
    )
    bounds = {day for line in lines for day in (line.first_day.toordinal(), line.last_day.toordinal() + 1)}
    fits, used = set(), set()
    for first, end in itertools.pairwise(sorted(bounds)):
        days = {
            (day.month, day.weekday())
            for day in map(date.fromordinal, range(first, min(end, first + LONGEST)))
        }
        months, weekdays = np.array(sorted(days) * 2).T
        is_holiday = np.arange(len(months)) >= len(days)
        free = np.ones((len(months), len(edges)), bool)
        for position, line in enumerate(lines):
            if not line.first_day.toordinal() <= first <= line.last_day.toordinal():
                continue
            on_day = np.isin(months, line.months) & (
                np.isin(weekdays, line.days) | (is_holiday & (HOLIDAY in line.days))
            )
            holds = np.outer(
                on_day, np.any([(edges >= start) & (edges < stop) for start, stop in line.hours], axis=0)
            )
            if holds.any():
                fits.add(position)
            if (holds & free).any():
                used.add(position)
            if line.spot is None:
                free &= ~holds
    return {position: position in fits for position in range(len(lines)) if position not in used}
