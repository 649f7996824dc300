"""The `community` and `market` sections: who shares with whom, and how."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, field_validator, model_validator

from energy_pipeline.errors import suggest
from energy_pipeline.site.base import Settings, Texts, as_list
from energy_pipeline.site.series import TOTALS
from energy_pipeline.stable_ids import stable_id

Rule = Literal["static", "pro_rata", "hybrid"]

KEY_TOLERANCE = 1e-9  # tolerance for keys written as decimals that add up to just over 1


def _check_key(key: float) -> float:
    if not 0 <= key <= 1:
        raise ValueError(f"{key:g} is not a share from 0 to 1 (100%). Write 4% as 0.04.")
    return key


def _read_day(given: Any) -> date:
    try:
        return date.fromisoformat(str(given))
    except ValueError:
        raise ValueError(f'"{given}" is not a day. Write it like 2024-03-18.') from None


def _as_dated(given: Any) -> Any:
    return given if isinstance(given, dict) else {date.min: given}


IsoDate = Annotated[date, BeforeValidator(_read_day)]
Key = Annotated[float, AfterValidator(_check_key)]


class Membership(Settings):
    """A member's meters and keys over some local days, `from` and `to` both included."""

    series: Annotated[Texts, Field(min_length=1)]
    # By the day from which each key holds.
    key: Annotated[dict[IsoDate, Key], BeforeValidator(_as_dated)] = Field(default_factory=dict)
    first_day: IsoDate = Field(date.min, alias="from")
    last_day: IsoDate = Field(date.max, alias="to")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError(f"to ({self.last_day}) is before from ({self.first_day}).")
        if globs := [name for name in self.series if "*" in name]:
            raise ValueError(f'"{globs[0]}" is a pattern. List each of the member\'s meters by its name.')
        if twice := [name for name in self.series if self.series.count(name) > 1]:
            raise ValueError(f'"{twice[0]}" is listed twice. Keep one.')
        return self


@stable_id("Term")
@dataclass(frozen=True)
class Term:
    """A span of days over which a member's meters and key stay the same."""

    member: str
    series: tuple[str, ...]
    key: float
    first_day: date
    last_day: date


class Community(Settings):
    # By the day from which each rule holds.
    sharing: Annotated[dict[IsoDate, Rule], BeforeValidator(_as_dated), Field(min_length=1)] = Field(
        default_factory=lambda: _as_dated("static")
    )
    members: Annotated[
        dict[str, Annotated[tuple[Membership, ...], BeforeValidator(as_list), Field(min_length=1)]],
        Field(min_length=1),
    ]
    not_billed: Texts = ()  # names or globs of meters that are meant to be in no membership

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
                        terms.append(Term(member, held.series, keys[start], first, last))
        return terms

    def rule_on(self, day: date) -> Rule:
        """The sharing rule on a day. The first rule also applies to the days before it."""
        return self.sharing[max((since for since in self.sharing if since <= day), default=min(self.sharing))]

    @field_validator("members")
    @classmethod
    def _check_names(cls, members: dict[str, Any]) -> dict[str, Any]:
        for name in members:
            if not name.strip() or any(ord(letter) < ord(" ") for letter in name):
                raise ValueError(f"{name!r} cannot name a member. Use one line of text.")
        return members

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "static" in self.sharing.values() and not any(
            m.key for held in self.members.values() for m in held
        ):
            raise ValueError("static sharing needs keys. Give the members a key, or use  sharing: pro_rata")
        terms = self.terms
        _refuse_overlaps(terms)
        _refuse_keys_over_one(terms)
        return self

    def validate_against_site(self, site: Any, key: str) -> None:
        billed, metering = {name for term in self.terms for name in term.series}, site.metering
        for term in self.terms:
            for name in term.series:
                place, entry = f'{key}.members.{term.member}: "{name}"', site.settings_of(name)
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


def _refuse_overlaps(terms: list[Term]) -> None:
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
                raise ValueError(
                    f'the meter "{name}" belongs to both "{earlier.member}" and "{later.member}"'
                    f"{_on(later.first_day)}. Give it to one of them. If it changed hands: {remedy.lower()}"
                )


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
        if site.community is None or site.tariff is None:
            raise ValueError(f"{key}: a market needs members and prices. Add a community and a tariff.")
        members = site.community.members
        for name in self.limits:
            if name not in members:
                raise ValueError(f'{key}.limits: no member is named "{name}". {suggest(name, members)}')
