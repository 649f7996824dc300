"""The grid connection's part of a plan's programme: import, export, curtailment, limits and the peak."""

import numpy as np

from energy_pipeline.plan.devices.contract import TIE_BREAK, Rates
from energy_pipeline.plan.optimisation.linear import Linear
from energy_pipeline.plan.optimisation.programme import Part
from energy_pipeline.plan.problem import Problem

# Off the cost of a kWh that is bought after the span. So what is stored is used today, if tomorrow is as
# dear.
LATER = 200 * TIE_BREAK
# Shares of a shortfall's cost, for each kWh. A need comes before both.
IN_MARGIN, OVER_LIMIT_LATER = 0.1, 0.3


def prices_of(problem: Problem, rates: Rates) -> tuple[np.ndarray, np.ndarray]:
    """What a kW imported adds to the objective in each interval, and what one exported takes off."""
    horizon, terms = problem.horizon, problem.connection
    buy = rates.money * (terms.import_price - LATER * np.abs(terms.import_price).max() * ~horizon.in_span)
    sell = rates.money * terms.export_price
    return buy * horizon.hours, np.where(horizon.in_span, sell, np.minimum(sell, buy)) * horizon.hours


def add_connection(model: Part, problem: Problem, load: Linear, rates: Rates) -> Linear:
    """Returns the generation that is held back for its price."""
    terms, horizon, (buy, sell) = problem.connection, problem.horizon, prices_of(problem, rates)
    count, in_span, produced = len(horizon), horizon.in_span, np.maximum(problem.generation, 0)
    curtailable = np.minimum(problem.curtailable, produced) * (np.minimum(buy, sell) < 0)
    need = problem.upper + problem.most_drawn_kw - problem.generation + curtailable
    surplus = problem.generation - problem.lower + problem.most_given_kw
    most_in = np.clip(need, 0, np.where(in_span, terms.import_limit_kw, np.inf))
    most_out = np.clip(surplus, 0, terms.export_limit_kw)
    most_spilled = np.clip(surplus - terms.export_limit_kw, 0, np.where(in_span, produced, np.inf))

    imported = model.variables("imported", count, upper=most_in)
    exported = model.variables("exported", count, upper=most_out)
    held_back = model.variables("held back", count, upper=curtailable)
    spilled = model.variables("spilled", count, upper=most_spilled)  # to keep the export limit
    model.require("power balance", load + exported == problem.generation - held_back - spilled + imported)
    model.require(
        "curtailment", (held_back + spilled - produced)[in_span & (curtailable * most_spilled > 0)] <= 0
    )
    model.minimise(buy * imported - sell * exported + TIE_BREAK * horizon.hours * held_back)

    # Where the export price is the lower one, the optimum never imports and exports at once.
    if (pays := sell > buy).any():
        model.share("one way", imported[pays], most_in[pays], exported[pays], most_out[pays])
        model.exclude(imported[pays], exported[pays])
    # Where a price is negative, spilling would pay. But it happens only at the limit.
    if (tempts := in_span & (most_spilled > 0) & (np.minimum(buy, sell) < 0)).any():
        headroom = model.variables("headroom", int(tempts.sum()), upper=terms.export_limit_kw)
        model.require("headroom", exported[tempts] + headroom == terms.export_limit_kw)
        for name, other, most in (
            ("full", headroom, terms.export_limit_kw),
            ("no", imported[tempts], most_in[tempts]),
        ):
            model.share(f"spilled at {name} export", spilled[tempts], most_spilled[tempts], other, most)
            model.exclude(spilled[tempts], other)
    _add_margins(model.programme.part(" limits"), problem, imported, load, rates)
    _add_peak(model.programme.part(" peak"), problem, imported, rates)
    return held_back


def _add_margins(model: Part, problem: Problem, imported: Linear, load: Linear, rates: Rates) -> None:
    """The limits are kept with a margin for the forecast's error, as far as that is possible."""
    terms, horizon = problem.connection, problem.horizon
    highest = problem.upper + problem.most_drawn_kw - problem.generation + problem.curtailable
    # Plants can be held back at once, so only the batteries could export beyond the limit.
    least_load = np.minimum(terms.export_margin_kw - terms.export_limit_kw, 0) + np.zeros(len(horizon))
    sides = {
        "import margin": (imported, problem.safe_import_kw, highest, IN_MARGIN),
        "export margin": (-load, -least_load, problem.most_given_kw - problem.lower, IN_MARGIN),
        "import limit": (imported, terms.import_limit_kw, highest * ~horizon.in_span, OVER_LIMIT_LATER),
    }
    for name, (flow, limit, most, cost) in sides.items():
        limit = np.maximum(limit, 0) + np.zeros(len(horizon))
        if (may_pass := most > limit).any():
            beyond = model.variables(name, int(may_pass.sum()))
            model.require(name, flow[may_pass] - beyond <= limit[may_pass])
            model.minimise(cost * rates.shortfall * horizon.hours[may_pass] * beyond)


def _add_peak(model: Part, problem: Problem, imported: Linear, rates: Rates) -> None:
    terms, hours = problem.connection, problem.horizon.hours
    if terms.peak_charge:
        peak = model.variables("peak", 1, terms.peak_kw)
        model.require("peak", imported <= np.ones((len(hours), 1)) @ peak)
        model.minimise(rates.money * terms.peak_charge * hours.sum() / hours[problem.span].sum() * peak)
