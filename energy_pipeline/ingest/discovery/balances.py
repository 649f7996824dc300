"""Chooses, among flows that hold the same energy in different cuts, a set that counts each kWh once."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from energy_pipeline.ingest.discovery.flows import PLANTS, Flow, FlowDoubt, Role, correlation
from energy_pipeline.ingest.discovery.identities import Identity, Pair, identities
from energy_pipeline.ingest.discovery.repeats import MAX_PAIRED, counted
from energy_pipeline.ingest.inference.blocks import BLOCK
from energy_pipeline.ingest.parsing.vocabulary import DIRECTIONS, GRID, Keywords

SUM = Keywords("sum som suma soma somma somme all", "total totaal summe gesamt razem yhteensa")
WHOLE = Keywords("main mains whole house haus building site", "haupt gebaude hoofd")
MAINS = Keywords("mains", "hauptzahler hoofdmeter")
USERS = (Role.DEMAND, Role.UNKNOWN)
OFTEN = 0.2  # of the intervals


class Question(NamedTuple):
    """Whether `flow` is an earlier version of `other`, or a meter of its own. The data cannot tell."""

    flow: Flow
    other: Flow

    @property
    def text(self) -> str:
        return f'"{self.other.name}" may be a corrected copy of "{self.flow.name}", or a meter of its own.'


def apply_identities(flows: list[Flow]) -> list[list[Flow]]:
    """Leaves out sums, and names the flows of each balance. Returns the sets of flows that balances tie."""
    tied: list[list[Flow]] = []
    for identity in identities(flows):
        if _is_sum_of_alike(identity):
            _leave_out_sum(identity)
            continue
        _name_roles(identity)
        touching = [each for each in tied if set(each) & set(identity.flows)]
        tied = [each for each in tied if each not in touching]
        tied.append(list(dict.fromkeys(itertools.chain(*touching, identity.flows))))
    return tied


def _family(flow: Flow) -> Role:
    return (
        Role.SOLAR
        if flow.role in PLANTS
        else Role.DEMAND
        if flow.role in (*USERS, Role.APPLIANCE)
        else flow.role
    )


def _is_sum_of_alike(identity: Identity) -> bool:
    whole, parts = sorted((identity.left, identity.right), key=len)
    families = set(map(_family, parts))
    if len(whole) != 1 or Role.BATTERY in families:
        return False
    if (
        families <= {Role.DEMAND, Role.NET}
        and SUM(whole[0].name)
        and not any(f.is_named and f.is_signed for f in parts)
    ):
        return True
    return len(families) == 1 and (_family(whole[0]) in (*families, Role.IMPORT) or not whole[0].is_named)


def _leave_out_sum(identity: Identity) -> None:
    """Meters are kept and their total goes. A building is kept, and its appliances go."""
    [whole], parts = sorted((identity.left, identity.right), key=len)
    if any(flow.left_out for flow in identity.flows) or not (identity.is_exact or _is_whole(whole)):
        return
    if any(part.role is Role.APPLIANCE for part in parts):
        for part in parts:
            part.left_out = f'a part of "{whole.name}"'
    else:
        whole.left_out = f"the sum of {_listed(parts)}"
        for part in parts:
            part.role = (
                whole.role if not part.is_named and whole.is_named and not part.is_signed else part.role
            )


def _is_whole(flow: Flow) -> bool:
    return SUM(flow.name) or WHOLE(flow.name) or flow.role is Role.IMPORT


def _name_roles(identity: Identity) -> None:
    """Where the words leave a role open, or have it wrong, the flow's side of the balance gives it."""
    flows = identity.flows
    if plants := [flow for flow in flows if flow.role in PLANTS]:
        plant = max(plants, key=lambda flow: (flow.is_named, abs(flow.summary.total_kwh or 0)))
        for flow in flows:
            is_fed = flow in identity.opposite(plant)
            if is_fed and flow.role in (*PLANTS, *USERS) and (flow.is_by_day or flow.role in PLANTS):
                flow.role = Role.SHARE if flow.role is Role.DEMAND else Role.EXPORT
            elif flow.role in USERS or (is_fed and flow.role is Role.IMPORT and len(flows) == 3):
                flow.role = Role.DEMAND if is_fed else Role.IMPORT
    elif export := next((flow for flow in flows if flow.role is Role.EXPORT), None):
        drawn = [flow for flow in flows if flow.role in (*USERS, Role.IMPORT)]
        drawn.sort(
            key=lambda flow: (SUM(flow.name) and not flow.is_named, flow not in identity.opposite(export))
        )
        for flow in drawn:
            flow.role = Role.IMPORT if flow is drawn[0] else Role.NET
    elif len(nets := [flow for flow in flows if flow.role is Role.NET]) == 1 and set(map(_family, flows)) == {
        Role.NET,
        Role.DEMAND,
    }:
        for flow in (flow for flow in flows if flow.role is not Role.NET):
            flow.left_out = f'a part of "{nets[0].name}"'
    else:
        [*_, whole] = sorted(flows, key=lambda flow: abs(flow.summary.total_kwh or 0))
        for flow in flows:
            if flow.role in USERS and whole.role in USERS:
                flow.role = Role.DEMAND if flow is whole else Role.SHARE


def choose_cut(flows: list[Flow], *, is_tied: bool) -> Iterator[FlowDoubt]:
    """Of one building's flows, counts use and generation if it has both, and else what passes its meter.

    Unless a balance ties the flows, the values must bear the words out. Yields doubts where they cannot.
    """
    flows = counted(flows)
    of = partial(_of, flows)
    _leave_out_inner_flows(flows, is_tied=is_tied)
    plants, exports = of(*PLANTS), of(Role.EXPORT)
    if not is_tied and len(users := of(*USERS)) == 1 and len(exports) == 1 and not of(Role.IMPORT):
        if _is_import(users[0], exports[0], plants):
            users[0].role = Role.IMPORT
        elif plants and Pair(users[0], *plants).is_daily:
            taken = "is taken for all that is used, and not for what is drawn from the grid"
            yield FlowDoubt(f"{_listed(users)} {taken}.", users)
    users = of(*USERS)
    fed_in = [flow for flow in (*exports, *of(Role.NET)) if plants and (is_tied or _is_fed_by(flow, plants))]
    drawn = [
        flow
        for flow in of(Role.IMPORT, Role.NET)
        if users and (is_tied or _is_drawn_for(flow, users, plants))
    ]
    if users and (plants or not of(Role.EXPORT, Role.NET)):
        _leave_out([*drawn, *fed_in], f"already within {_listed([*users, *plants])}")
    elif (grid := of(Role.IMPORT) and exports and of(Role.IMPORT, Role.EXPORT)) or (grid := of(Role.NET)):
        yield from _count_at_the_meter(grid, flows, drawn, fed_in, is_tied=is_tied)
    else:
        _leave_out(fed_in, f"already within {_listed(plants)}")
        if plants and of(Role.IMPORT) and not is_tied:
            yield FlowDoubt(
                f"{_listed(plants)} is counted in full. If the building behind {_listed(of(Role.IMPORT))} "
                "uses some of it, that use is missing.",
                of(*PLANTS, Role.IMPORT),
            )


def _of(flows: list[Flow], *roles: Role) -> list[Flow]:
    return [flow for flow in flows if flow.role in roles and not flow.left_out]


def _leave_out_inner_flows(flows: list[Flow], *, is_tied: bool) -> None:
    """Batteries, own use, and the circuits behind the mains."""
    of = partial(_of, flows)
    if of(*USERS, Role.IMPORT, Role.NET, *PLANTS):
        _leave_out(of(Role.BATTERY), "a battery, which only moves energy in time")
        for share in of(Role.SHARE):
            share.left_out = _as_share(share, flows, is_tied=is_tied)
    for export, other in itertools.permutations(of(Role.EXPORT)[:MAX_PAIRED], 2):
        if DIRECTIONS["solar"](export.name) and not GRID(export.name) and Pair(other, export).fits_within:
            export.role = Role.SOLAR  # what a plant exports to the building, and not to the grid
    if mains := [flow for flow in of(*USERS, Role.IMPORT) if MAINS(flow.name)]:
        circuits = (flow for flow in of(*USERS, Role.APPLIANCE) if flow not in mains)
        _leave_out([f for f in circuits if Pair(f, *mains).fits_within], f"a part of {_listed(mains)}")


def _count_at_the_meter(
    grid: list[Flow], flows: list[Flow], drawn: list[Flow], fed_in: list[Flow], *, is_tied: bool
) -> Iterator[FlowDoubt]:
    behind = f"behind the meter, whose {_listed(grid)} is counted"
    plants = [flow for flow in counted(flows) if flow.role in PLANTS]
    if is_tied and grid[0].role is not Role.NET:
        _leave_out([flow for flow in flows if flow.role is Role.NET], f"the balance of {_listed(grid)}")
    if len(grid) > 2 and not is_tied:
        if fed_in:
            yield FlowDoubt(
                f"{_listed(fed_in)} may be a part of {_listed(plants)}. Both are counted.", fed_in + plants
            )
        return
    _leave_out(plants if fed_in else [], behind)
    _leave_out([flow for flow in flows if flow.role in USERS and drawn], behind)


def _is_import(user: Flow, export: Flow, plants: list[Flow]) -> bool:
    """Whether a consumption stops while there is export, or is too little to hold the plant's own use."""
    pair = Pair(user, export)
    exporting = pair.whole > 0.1 * pair.whole.max(initial=0)
    if not pair.is_daily and exporting.any():
        return (
            bool(pair.part[exporting].mean() < 0.35 * pair.part[~exporting].mean())
            if not exporting.all()
            else False
        )
    return len(plants) == 1 and not Pair(plants[0], user, export).fits_within


def _is_fed_by(flow: Flow, plants: list[Flow]) -> bool:
    pair = Pair(flow, *plants)
    if flow.role is Role.NET:
        pair.part = -pair.part
    return pair.excess < 0.1 and (pair.is_daily or correlation(pair.part, pair.whole) > 0.5)


def _is_drawn_for(flow: Flow, users: list[Flow], plants: list[Flow]) -> bool:
    pair = Pair(flow, *users)
    is_less = len(pair) > 0 and pair.part.sum() <= 1.1 * pair.whole.sum()
    return (bool(plants) and is_less) or (pair.fits_within and (pair.equal_share > OFTEN or pair.is_daily))


def _as_share(flow: Flow, flows: list[Flow], *, is_tied: bool) -> str | None:
    wholes = (other for other in flows[:MAX_PAIRED] if other.role not in (Role.SHARE, Role.BATTERY))
    if whole := next((other for other in wholes if Pair(flow, other).fits_within), None):
        return f'a part of "{whole.name}"'
    return "own use, which passes no meter" if is_tied or flow.is_by_day else None


def leave_out_parts(flows: list[Flow], *, of_one_meter: bool) -> Iterator[FlowDoubt | Question]:
    """Of each two flows, one that lies within the other and moves with it. Yields what is open."""
    if len(flows) > MAX_PAIRED:
        return
    for part, whole in itertools.permutations(flows, 2):
        if (
            part.left_out
            or whole.left_out
            or part.continues
            or whole.continues
            or not part.summary.overlaps(whole.summary)
        ):
            continue
        is_demand = _family(part) is Role.DEMAND and whole.role in (*USERS, Role.IMPORT)
        if not (is_demand or _family(part) is _family(whole)) or not len(pair := Pair(part, whole)):
            continue
        is_marked = part.role is Role.APPLIANCE or (_is_whole(whole) and not _is_whole(part))
        if not pair.fits_within:
            if (
                of_one_meter
                and flows.index(part) < flows.index(whole)
                and _may_be_versions(part, whole, pair)
            ):
                yield Question(part, whole)
        elif (share := pair.share) and share < 0.999:
            if of_one_meter:
                part.left_out = f'{share:.1%} of "{whole.name}"'
            else:
                yield FlowDoubt(
                    f'"{part.name}" is always {share:.1%} of "{whole.name}". Both are counted.', [part, whole]
                )
        elif is_demand and of_one_meter and (pair.equal_share > OFTEN or (is_marked and pair.slope() > 0.6)):
            part.left_out = f'a part of "{whole.name}"'
        elif is_demand and ((is_marked and of_one_meter) or 0.8 < pair.slope(6) < 1.25):
            yield FlowDoubt(
                f'"{part.name}" may be a part of "{whole.name}". Both are counted.', [part, whole]
            )


def _may_be_versions(one: Flow, other: Flow, pair: Pair) -> bool:
    """Blocks or tables with one header, whose values are often equal or always close."""
    is_one_column = (
        one.summary.value.column == other.summary.value.column and not one.is_named ^ other.is_named
    )
    are_blocks = BLOCK in one.summary.value.where or one.summary.schema.sheet != other.summary.schema.sheet
    are_close = pair.equal_share > OFTEN or (pair.error < 0.1 and _family(one) is Role.DEMAND)
    return is_one_column and are_blocks and are_close and not Pair(other, one).fits_within


def _leave_out(flows: list[Flow], why: str) -> None:
    for flow in flows:
        flow.left_out = flow.left_out or why


def _listed(flows: list[Flow]) -> str:
    names = [f'"{flow.name}"' for flow in flows]
    return " and ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1:,} more"
