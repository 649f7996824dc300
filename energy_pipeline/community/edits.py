"""Finds the edits of site.yaml that reach into a closed month, from what the month was billed with."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from fnmatch import fnmatchcase
from typing import Any

from energy_pipeline.community import books
from energy_pipeline.community.intervals import GRID_PRICES, PRICES
from energy_pipeline.community.registers import series_read_by
from energy_pipeline.community.wording import days_text
from energy_pipeline.site.clock import Month
from energy_pipeline.site.community import Term
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, records

ZONE, STEP, CAPACITY = "time zone of the site", "step", "capacity_kw"
REGISTER = "sharing as an export register"
OWN_PRICES = {"buy": "own price for energy taken", "sell": "own price for energy supplied"}
CLOCK_KEYS = {"marks", "time zone", "time format", "time step", "ignore_offset"}
UNSHOWN = {"column", "where", "sheet"}  # their values may name another member's meter

CHANGED = """
    select list(distinct day order by day), {summary}
    from (select starts_at, {column} as old from closed_prices where month = $month)
    join (select starts_at, day, {column} as new from community_intervals where month = $month)
        using (starts_at)
    where old != new
"""
Holding = tuple[frozenset[str | None], dict[str, Any]]  # a member's meters on one day, and one's row of terms


@dataclass(frozen=True)
class Edit:
    """One of a member's terms, one of how a meter is read or, with neither, one for the whole site."""

    setting: str
    old: str | None
    new: str | None
    member: str | None = None
    series: str | None = None
    days: tuple[date, ...] = ()


def find_edits(db: Connection, site: Site, terms: list[Term], month: date) -> list[Edit]:
    """Some may change no amount."""
    before = books.stored_settings(db, site, month)
    old = records(db, "from closed_terms where month = ?", [month])
    new = books.terms_in(db, site, terms, month)
    return [
        *_clock_edits(site, month, before),
        *_calendar_edits(db, site, month, before),
        *_member_edits(site, old, new),
        *_series_edits(site, old, new, before),
        *source_edits(db, site, month, before),
    ]


def source_edits(db: Connection, site: Site, month: date, before: dict[str, Any]) -> Iterator[Edit]:
    """A value of a source counts as edited if it is gone, and a like one for the same series has come."""
    old, new = before["values"], books.settings_in(db, site, month)["values"]
    for gone in _not_among(old, new):
        if come := [value for value in _not_among(new, old) if value["series"] == gone["series"]]:
            differing = {
                position: [key for key, was in gone["keys"].items() if value["keys"][key] != was]
                for position, value in enumerate(come)
            }
            nearest = min(differing, key=lambda position: len(differing[position]))
            for name in series_read_by(db, come[nearest]["source"], come[nearest]["series"]):
                for key in differing[nearest]:
                    values = (
                        None if key in UNSHOWN else _text(v["keys"][key]) for v in (gone, come[nearest])
                    )
                    yield Edit(key, next(values), next(values), series=name)


def _not_among(values: list[dict[str, Any]], others: list[dict[str, Any]]) -> list[dict[str, Any]]:
    left, unmatched = [(other["series"], other["keys"]) for other in others], []
    for value in values:
        if (pair := (value["series"], value["keys"])) in left:
            left.remove(pair)
        else:
            unmatched.append(value)
    return unmatched


def _clock_edits(site: Site, month: date, before: dict[str, Any]) -> Iterator[Edit]:
    local = Month(month.year, month.month)
    starts = site.grid.starts(local.start(site.timezone), local.end(site.timezone))
    old, new = (starts.tz_convert(zone).tz_localize(None) for zone in (before["zone"], site.timezone))
    if not old.equals(new):
        yield Edit(ZONE, before["zone"], site.timezone)
    if before["step"] != site.grid.seconds:
        yield Edit(STEP, f"{before['step'] // 60}min", f"{site.grid.seconds // 60}min")


def _calendar_edits(db: Connection, site: Site, month: date, before: dict[str, Any]) -> Iterator[Edit]:
    """Prices that differ under the same lines come from new spot price files, or from another clock."""
    lines = books.settings_in(db, site, month)["prices"]
    has_spot = any(spot is not None for own in lines.values() for _, spot, _ in own)
    same_clock = (before["zone"], before["step"]) == (site.timezone, site.grid.seconds)
    is_invoiced = books.is_invoiced_month(db, site, month)
    for column in ("sharing", *(name for name in PRICES if not (is_invoiced and name in GRID_PRICES))):
        summary = "min(old), max(old), min(new), max(new)"
        [(days, *ends)] = db.execute(
            CHANGED.format(column=column, summary=summary), {"month": month}
        ).fetchall()
        if column == "sharing":
            edited = same_clock or len(days or ()) > 1
        else:
            edited = lines[column] != before["prices"].get(column, []) or (same_clock and not has_spot)
        if days and edited and (column != "community_price" or lines[column] or before["prices"][column]):
            old, new = (" to ".join(dict.fromkeys(map(_text, pair))) for pair in (ends[:2], ends[2:]))
            yield Edit(column.replace("_", " "), old, new, days=tuple(days))


def _member_edits(site: Site, old: list[dict[str, Any]], new: list[dict[str, Any]]) -> Iterator[Edit]:
    assert site.community
    before, after = _by_day(old), _by_day(new)
    for member in sorted(before.keys() | after.keys()):
        was, now = before[member], after[member]
        if not (was and now):
            yield Edit(
                "membership", _meters(was.values()), _meters(now.values()), member, days=tuple(was or now)
            )
            continue
        if days := sorted(was.keys() ^ now.keys()):
            yield Edit("dates", days_text(list(was)), days_text(list(now)), member, days=tuple(days))
        both = sorted(was.keys() & now.keys())
        if days := [day for day in both if was[day][0] != now[day][0]]:
            meters = (_meters(held[day] for day in days) for held in (was, now))
            yield Edit("meters", next(meters), next(meters), member, days=tuple(days))
        keyed = [day for day in both if site.community.rule_on(day) != "pro_rata" and None not in was[day][0]]
        for column, setting in ({"key": "key"} | OWN_PRICES).items():
            among = keyed if column == "key" else both
            if days := [day for day in among if was[day][1][column] != now[day][1][column]]:
                texts = ((_text(held[day][1][column]) for day in days) for held in (was, now))
                values = (", ".join(dict.fromkeys(each)) for each in texts)
                yield Edit(setting, next(values), next(values), member, days=tuple(days))


def _series_edits(
    site: Site, old: list[dict[str, Any]], new: list[dict[str, Any]], before: dict[str, Any]
) -> Iterator[Edit]:
    kinds, capacities = {row["series"]: row["kind"] for row in old}, before["capacities"]
    was, now = ({row["series"]: row["register_from"] for row in rows} for rows in (old, new))
    for name in sorted(kinds.keys() & {row["series"] for row in new}):
        entry = site.require_series(name)
        if was[name] != now[name]:
            yield Edit(REGISTER, str(was[name] or "off"), str(now[name] or "off"), series=name)
        if kinds[name] not in (None, entry.kind):
            yield Edit("kind", kinds[name], entry.kind, series=name)
        listed_as = (
            name if name in capacities else next((g for g in capacities if fnmatchcase(name, g)), None)
        )
        if (capacity := capacities.get(listed_as)) != entry.capacity_kw:
            yield Edit(CAPACITY, _text(capacity), _text(entry.capacity_kw), series=name)


def _by_day(rows: list[dict[str, Any]]) -> defaultdict[str, dict[date, Holding]]:
    members: defaultdict[str, dict[date, Holding]] = defaultdict(dict)
    for row in rows:
        own = members[row["member"]]
        for offset in range((row["last_day"] - row["first_day"]).days + 1):
            day = row["first_day"] + timedelta(days=offset)
            own[day] = own.get(day, (frozenset(), row))[0] | {row["series"]}, row
    return members


def _meters(holdings: Iterable[Holding]) -> str | None:
    return ", ".join(sorted({name or "another meter" for meters, _ in holdings for name in meters})) or None


def _text(value: Any) -> str:
    if value is None or isinstance(value, str | bool):
        return "none" if value is None else str(value).replace("True", "true").replace("False", "false")
    return f"{float(value):.9g}"
