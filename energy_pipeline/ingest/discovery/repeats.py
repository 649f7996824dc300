"""Leaves out the channels that add nothing: constants, statistics, parts, and second measurements."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from energy_pipeline.ingest.discovery.flows import PLANTS, Flow, FlowDoubt, Role, correlation
from energy_pipeline.ingest.discovery.identities import EXACT, Pair
from energy_pipeline.ingest.inference.blocks import BLOCK
from energy_pipeline.ingest.inference.registers import without_tariff
from energy_pipeline.ingest.parsing.vocabulary import Keywords

ALWAYS_ZERO, STATISTIC = "always zero", "a statistic, and no energy"
MAX_PAIRED = 40  # channels, of which every two are compared
HIGHEST = Keywords("max maximum peak hi highest", "maxim spitze")
LOWEST = Keywords("min minimum lo lowest", "minim")
NOT_MEASURED = Keywords(
    "sd std stdev stddev setpoint limit rated nominal target lost loss(es)? avail(able)? possible soll",
    "deviation abweichung varian[cz] theor potential forecast predict expected prognos previs curtail "
    "capacity installed previous vorjahr last_year benchmark neighbo",
)
PART = Keywords(
    r"dc fund tracker_?\d* l[123] phs phase fase mppt_?\d* string_?\d* pv[1-9] (power|energy)_[abc]",
    r"phs_?[abc]",
)


def counted(flows: Sequence[Flow]) -> list[Flow]:
    return [flow for flow in flows if not flow.left_out]


def leave_out_idle(flows: list[Flow]) -> None:
    """Of one meter's flows, those that hold no energy of their own. The last one stays."""
    sums = {column for f in flows if len(f.summary.value.column) > 1 for column in f.summary.value.column}
    longest = max(len(flow.summary.rows) for flow in flows)
    varies = any(flow.summary.rows["value"].nunique() > 1 for flow in flows)
    for flow in counted(flows):
        summary, kw = flow.summary, flow.summary.rows["value"]
        if summary.description.not_counted:
            flow.left_out = summary.description.not_counted
        elif len(summary.value.column) == 1 and summary.value.column[0] in sums:
            flow.left_out = "one tariff of a sum"
        elif not kw.any() and varies:
            flow.left_out = ALWAYS_ZERO
        elif (
            len(kw) < 3 < longest
            and summary.value.where
            and summary.steps == max(flows, key=_size).summary.steps
        ):
            flow.left_out = "hardly any rows: perhaps a misspelt register"
        elif varies and len(kw) >= 8 and np.ptp(kw) < 1e-9 and flow.role is not Role.DEMAND:
            flow.left_out = f"a constant: always {kw.iloc[0]:g} kW"
    for flow in counted(flows):
        if others := [other for other in counted(flows) if other is not flow][:MAX_PAIRED]:
            flow.left_out = _as_statistic(flow, others) or _as_part(flow, others)


def _size(flow: Flow) -> int:
    return len(flow.summary.rows)


def _words(flow: Flow) -> str:
    words = flow.summary.description.words
    return without_tariff(words) if flow.summary.value.where else words


def _as_statistic(flow: Flow, others: list[Flow]) -> str | None:
    """ "Max" may be a member's name, and "peak" a tariff, so those must also bound another channel."""
    words = re.sub(r"\d+ ?min", "", _words(flow))
    if NOT_MEASURED(words) and not all(NOT_MEASURED(_words(other)) for other in others):
        return STATISTIC
    if len(flow.summary.value.column) > 1 or not (HIGHEST(words) or LOWEST(words)):
        return None
    is_lone = not re.sub(
        r"\b([km]?wh?|value|wert|usage|consumption|verbrauch)\b",
        "",
        LOWEST.removed_from(HIGHEST.removed_from(words)),
    ).strip()
    plain = [other for other in others if not _is_bound(other)]
    for pair in (Pair(other, flow) if HIGHEST(words) else Pair(flow, other) for other in plain):
        if pair.fits_within and (correlation(pair.part, pair.whole) > 0.8 or not is_lone):
            return STATISTIC
    is_power = (
        flow.summary.value.cumulative is None or "power" in words.lower()
    ) and "peak" not in words.lower()
    return STATISTIC if plain and is_power and (not is_lone or len(plain) < len(others)) else None


def _is_bound(flow: Flow) -> bool:
    return HIGHEST(_words(flow)) or LOWEST(_words(flow))


def _as_part(flow: Flow, others: list[Flow]) -> str | None:
    """A phase or a string is left out if the file also has the whole, whose energy is about that of all."""
    if not PART(_words(flow)):
        return None
    own = abs(flow.summary.total_kwh or 0)
    for other in (other for other in others if not PART(_words(other))):
        pair = Pair(flow, other)
        is_alike = flow.role is other.role or Role.UNKNOWN in (flow.role, other.role) or not flow.is_named
        is_alike |= {flow.role, other.role} <= {*PLANTS, Role.EXPORT} or flow.is_signed or other.is_signed
        is_large = abs(other.summary.total_kwh or 0) > 0.85 * own or flow.is_signed or other.is_signed
        if is_alike and is_large and (pair.is_daily or correlation(pair.part, pair.whole) > 0.2):
            return f'a phase or a string of "{other.name}"'
    return None


def leave_out_copies(flows: list[Flow], *, of_one_meter: bool) -> Iterator[FlowDoubt]:
    """Keeps the best of the flows that are the same energy. Yields doubts where they may be two meters."""
    for one, other in _close_pairs(flows):
        if one.left_out or other.left_out or not one.summary.overlaps(other.summary):
            continue
        is_alike = _manner(one) == _manner(other)
        is_apart = is_alike and (not of_one_meter or _differ_by_number(one, other))
        if is_apart and not np.isclose(one.summary.total_kwh or 0, other.summary.total_kwh or 0, rtol=1e-6):
            continue
        pair = Pair(one, other)
        is_opposed = one.is_named and other.is_named and _feeds(one) != _feeds(other)
        if pair.error < EXACT and is_apart:
            yield FlowDoubt(
                f'"{one.name}" and "{other.name}" have the same values. Both are counted.', [one, other]
            )
        elif pair.error < EXACT or (of_one_meter and not (is_alike or is_opposed) and pair.agree_roughly):
            _keep_the_better(one, other, is_rounded=pair.error < 0.02)


def _close_pairs(flows: list[Flow]) -> Iterator[tuple[Flow, Flow]]:
    """All pairs or, of many flows, those that are neighbours by their energy."""
    if len(flows) <= MAX_PAIRED:
        return itertools.combinations(flows, 2)
    return itertools.pairwise(sorted(flows, key=lambda flow: abs(flow.summary.total_kwh or 0)))


def _manner(flow: Flow) -> tuple:
    """How it is measured. Two columns that are measured alike and differ are two meters."""
    value, kw = flow.summary.value, flow.summary.rows["value"]
    restarts = value.cumulative and bool(re.search("today|daily|day|tag|heute", flow.name.lower()))
    return value.cumulative, flow.summary.steps[0] if len(kw) else 0, len(value.column), restarts


def _differ_by_number(one: Flow, other: Flow) -> bool:
    return re.sub(r"\d+", "", one.name) == re.sub(r"\d+", "", other.name) and not one.summary.value.where.get(
        BLOCK
    )


def _feeds(flow: Flow) -> bool:
    return flow.role in (*PLANTS, Role.EXPORT)


def _keep_the_better(one: Flow, other: Flow, *, is_rounded: bool) -> None:
    """The one that covers more wins, then the finer step, then the better measurement."""
    longest = max(flow.summary.lengths.sum() for flow in (one, other))

    def merit(flow: Flow) -> tuple:
        summary, kw = flow.summary, flow.summary.rows["value"]
        # An amount or a counter is exact where a power is sampled, unless it is the same power rounded.
        has_counter = any(each.summary.value.cumulative for each in (one, other))
        exactness = (
            kw.round(6).nunique() if is_rounded and not has_counter else summary.value.cumulative is not None
        )
        covered = summary.lengths.sum()
        return (
            covered > 0.9 * longest,
            -max(summary.steps[0], 300),
            exactness,
            covered,
            flow.role is not Role.SHARE,
            flow.is_named,
        )

    better, worse = sorted((one, other), key=merit, reverse=True)
    if better.role is Role.UNKNOWN and worse.is_named:
        better.role, better.is_named = worse.role, True
    ours, theirs = better.summary, worse.summary
    margin = (theirs.last_end - theirs.first_start) / 10
    is_within = ours.first_start <= theirs.first_start + margin and ours.last_end >= theirs.last_end - margin
    if is_within or ours.schema is theirs.schema:
        worse.left_out = f'the same energy as "{better.name}"'
    else:
        worse.continues = better
