"""Which generating series are a grid meter's export register, and not a plant's own meter.

What a plant generates covers its member's demand first. What an export register shows is left after that.
"""

import re
from collections.abc import Iterator
from datetime import date, timedelta
from fnmatch import fnmatchcase

from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.site.community import Community
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Value
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.findings import Finding

KIND = "looks_like_export_register"
JUDGED_DAYS, FEWEST_INTERVALS = 14, 24

AS_CLOSED = """
    select series, max(last_day) filter (register_from is null) + 1, min(register_from) from closed_terms
    where month in (select month from closed_prices where sharing is distinct from 'allocated')
    group by series
"""
# A demand that is all of a building's use is hardly ever zero. An import register is whenever much is fed in.
STOPS_WITH_PLANT = """
    with meters as (
        select member, series, sign from stg_member_meters join community_meters using (series, kind)
        where register_from is null and kind != 'net' and $day between first_day and last_day
        qualify count(distinct sign) over (partition by member) = 2
    ),

    recent as (
        from core_readings join meters using (series) where quantity = 'power' and starts_at >= $since
    )

    select plant.series, plant.member
    from (select *, max(value) over (partition by series) as peak from recent where sign = -1) as plant
    join (from recent where sign = 1) as demand using (member, starts_at)
    group by plant.series, plant.member, demand.series
    having count(*) filter (plant.value > peak / 3) >= $fewest
        and avg((demand.value = 0)::int) filter (plant.value > peak / 3) > 0.5
        and avg((demand.value = 0)::int) filter (plant.value <= 0) < 0.1
    order by all
"""


def series_read_by(db: Connection, source: int, name: str) -> list[str]:
    """The series that a source has given under a value's name, which may hold {Column} and {file}."""
    pattern = ".*".join(map(re.escape, re.split(r"\{[^}]*\}", name)))
    query = "select series from core_coverage where quantity = 'power' and ? in sources order by series"
    return [series for (series,) in db.execute(query, [source]).fetchall() if re.fullmatch(pattern, series)]


def registers_from(db: Connection, site: Site, community: Community) -> dict[str, date]:
    """By export register, the day from which it is shared as one.

    One that site.yaml does not list is known by its words, and its closed months stay as they were billed.
    """
    closed = {name: own for name, *own in db.execute(AS_CLOSED).fetchall()}
    worded, found = _read_as_export(db, site), {}
    for name in {name for term in community.terms for name in term.series}:
        if site.require_series(name).kind not in TOTALS["total_generation"]:
            continue
        listed = _listed(community, name)
        after_netting, since = closed.get(name, (None, None))
        if listed is None and (since or name in worded or vocabulary.direction(name) == "export"):
            found[name] = (since or after_netting) if after_netting else date.min
        elif listed:
            found[name] = listed if isinstance(listed, date) else date.min
    return found


def register_findings(db: Connection, site: Site, community: Community) -> Iterator[Finding]:
    last = scalar(db, "select max(starts_at) from community_intervals")
    if last is None or community.rule_on(last.date()) == "allocated":
        return
    values = {"day": last.date(), "since": last - timedelta(JUDGED_DAYS), "fewest": FEWEST_INTERVALS}
    for name, member in db.execute(STOPS_WITH_PLANT, values).fetchall():
        if _listed(community, name) is None:
            yield Finding(
                KIND,
                name,
                f'The demand of {member} is zero while "{name}" runs, as with the two registers of a grid '
                "meter.",
                "They are netted as if they were all use and all generation, so too little is shared.",
                f'Under  community.export_registers:  give "{name}" the value true or, if it is a plant\'s '
                "own "
                "meter, false.",
            )


def _listed(community: Community, name: str) -> bool | date | None:
    given = community.export_registers
    return given.get(name, next((own for glob, own in given.items() if fnmatchcase(name, glob)), None))


def _read_as_export(db: Connection, site: Site) -> set[str]:
    return {
        name
        for position, source in enumerate(site.readings)
        for value in source.values
        if value.quantity == "power"
        and (_is_export(value) if isinstance(value, Value) else _names_export(value.selector))
        for name in series_read_by(db, position, value.series or "")
    }


def _is_export(value: Value) -> bool:
    """Every meter in EDA's report is a grid meter."""
    texts = [text for own in value.where.values() if isinstance(own, tuple) for text in own]
    return value.where.get("quantity") == ("metered",) or any(map(_names_export, (*value.column, *texts)))


def _names_export(text: str) -> bool:
    return vocabulary.direction(text) == "export"
