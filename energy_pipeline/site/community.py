"""The `community` and `market` sections: who shares with whom, and how."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    NonNegativeInt,
    PrivateAttr,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_validator,
)

from energy_pipeline.errors import suggest
from energy_pipeline.site.base import IsoDate, Settings, Texts, as_dated, as_list, dated_value
from energy_pipeline.site.members_file import read_members
from energy_pipeline.site.membership import Contact, Membership, check_member_name, contact_fault, contact_of
from energy_pipeline.site.series import TOTALS
from energy_pipeline.stable_ids import stable_id

Rule = Literal["static", "pro_rata", "hybrid", "allocated"]

KEY_TOLERANCE = 1e-9  # tolerance for keys written as decimals that add up to just over 1


@stable_id("Term")
@dataclass(frozen=True)
class Term:
    """A span of days over which a member's meters, key and own prices stay the same."""

    member: str
    series: tuple[str, ...]
    key: float
    first_day: date
    last_day: date
    buy: float | None = None
    sell: float | None = None


class Community(Settings):
    # By the day from which each rule holds.
    sharing: Annotated[dict[IsoDate, Rule], BeforeValidator(as_dated), Field(min_length=1)] = Field(
        default_factory=lambda: as_dated("static")
    )
    members: Annotated[
        dict[str, Annotated[tuple[Membership, ...], BeforeValidator(as_list), Field(min_length=1)]],
        Field(min_length=1),
    ]
    not_billed: Texts = ()  # names or globs of meters that are meant to be in no membership
    # By name or glob: whether a generating series is a grid meter's export register, or from which day.
    export_registers: dict[str, StrictBool | IsoDate] = Field(default_factory=dict)

    _file: str | None = PrivateAttr(None)
    _ignored_columns: tuple[str, ...] = PrivateAttr(())

    @model_validator(mode="wrap")
    @classmethod
    def _read_file(cls, given: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        if not (isinstance(given, dict) and isinstance(name := given.get("members"), str)):
            return validate(given)
        found = read_members(info.context["file"].parent if info.context else Path(), name)
        community = validate(given | {"members": found.members})
        community._file, community._ignored_columns = name, found.ignored
        return community

    @property
    def file(self) -> str | None:
        """The members' file, unless site.yaml lists them."""
        return self._file

    @property
    def ignored_columns(self) -> tuple[str, ...]:
        return self._ignored_columns

    def contact(self, member: str) -> Contact:
        return contact_of(self.members.get(member, ()))

    def place_of(self, member: str, held: Membership) -> str:
        return "{}, row {}".format(*held.place) if held.place else f"community.members.{member}"

    @property
    def terms(self) -> list[Term]:
        """Every membership, split at each change of its key. Before its first key, the key is 0."""
        terms = []
        for member, memberships in sorted(self.members.items()):
            for held in memberships:
                keys = {date.min: 0.0} | held.key
                days = sorted(keys)
                ends = [day - timedelta(days=1) for day in days[1:]] + [date.max]
                for start, end in zip(days, ends, strict=True):
                    first, last = max(start, held.first_day), min(end, held.last_day)
                    if first <= last:
                        terms.append(Term(member, held.series, keys[start], first, last, held.buy, held.sell))
        return terms

    def rule_on(self, day: date) -> Rule:
        return dated_value(self.sharing, day)

    @field_validator("members")
    @classmethod
    def _check_members(cls, members: dict[str, Any]) -> dict[str, Any]:
        for name, memberships in members.items():
            check_member_name(name)
            if fault := contact_fault(memberships):
                raise ValueError(f"{name}: {fault}")
        return members

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "static" in self.sharing.values() and not any(
            m.key for held in self.members.values() for m in held
        ):
            raise ValueError("static sharing needs keys. Give the members a key, or use  sharing: pro_rata")
        terms = self.terms
        _refuse_overlaps(terms, self.members)
        _refuse_keys_over_one(terms)
        return self

    def validate_against_site(self, site: Any, key: str) -> None:
        billed, metering = {name for term in self.terms for name in term.series}, site.metering
        for member, held in ((member, held) for member, own in self.members.items() for held in own):
            if site.billing is None and (held.buy, held.sell) != (None, None):
                raise ValueError(f"{self.place_of(member, held)}: a member's own price needs  billing:")
            for name in held.series:
                place, entry = f'{self.place_of(member, held)}: "{name}"', site.settings_of(name)
                if entry is None:
                    raise ValueError(f"{place} is not under series. {suggest(name, site.series)}")
                if entry.kind == "sensor" or name in TOTALS:
                    raise ValueError(f"{place} is not a meter of demand or generation. Leave it out.")
                for outer in billed.intersection(metering.outer(name)):
                    raise ValueError(
                        f'{place} is a part of "{outer}", so it would be billed twice. Leave it out.'
                    )


def _on(day: date) -> str:
    return "" if day == date.min else f" on {day}"


def _refuse_overlaps(terms: list[Term], members: dict[str, tuple[Membership, ...]]) -> None:
    by_member, by_meter = defaultdict(list), defaultdict(list)
    for term in sorted(terms, key=lambda term: term.first_day):
        by_member[term.member].append(term)
        for name in term.series:
            by_meter[name].append(term)
    remedy = "End one with  to:  before the other's  from:"
    for member, held in by_member.items():
        for earlier, later in itertools.pairwise(held):
            if later.first_day <= earlier.last_day:
                raise ValueError(f'"{member}" has two memberships{_on(later.first_day)}. {remedy}')
    for name, held in by_meter.items():
        for earlier, later in itertools.pairwise(held):
            if later.first_day <= earlier.last_day:
                one, other = (_named(term, members[term.member]) for term in (earlier, later))
                raise ValueError(
                    f'the meter "{name}" belongs to both {one} and {other}'
                    f"{_on(later.first_day)}. Give it to one of them. If it changed hands: {remedy.lower()}"
                )


def _named(term: Term, memberships: tuple[Membership, ...]) -> str:
    place = next(held.place for held in memberships if held.first_day <= term.first_day <= held.last_day)
    return f'"{term.member}"' + (" ({}, row {})".format(*place) if place else "")


def _refuse_keys_over_one(terms: list[Term]) -> None:
    changes: dict[int, float] = defaultdict(float)
    for term in terms:
        changes[term.first_day.toordinal()] += term.key
        changes[term.last_day.toordinal() + 1] -= term.key
    total = 0.0
    for ordinal, change in sorted(changes.items()):
        if (total := total + change) > 1 + KEY_TOLERANCE:
            day = date.fromordinal(ordinal)
            held = (term for term in terms if term.key and term.first_day <= day <= term.last_day)
            listed = ", ".join(f"{term.member} {term.key:g}" for term in held)
            raise ValueError(
                f"the keys add up to {total * 100:.10g}%{_on(day)}: {listed}. Lower them to 100% or less."
            )


@stable_id("Limits")
class Limits(Settings):
    """A member's own limit prices, per kWh. One that is left out is drawn at random."""

    bid: float | None = None  # the most that they pay
    ask: float | None = None  # the least that they accept


@stable_id("Market")
class Market(Settings):
    forecast: str
    seed: NonNegativeInt = 0
    limits: dict[str, Limits] = Field(default_factory=dict)

    def validate_against_site(self, site: Any, key: str) -> None:
        if site.community is None or not site.has_grid_prices:
            raise ValueError(f"{key}: a market needs members and prices. Add a community and a tariff.")
        members = site.community.members
        for name in self.limits:
            if name not in members:
                raise ValueError(f'{key}.limits: no member is named "{name}". {suggest(name, members)}')
