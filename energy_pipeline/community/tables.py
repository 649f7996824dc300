"""Loads the inputs of the community's SQL models from site.yaml: members, keys, calendar and prices."""

from dataclasses import asdict
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa

from energy_pipeline.community import books
from energy_pipeline.community.intervals import billing_digest, spot_state, update_intervals
from energy_pipeline.community.kept_readings import update_kept_readings
from energy_pipeline.community.member_findings import (
    Spans,
    file_findings,
    key_findings,
    meter_findings,
    tariff_findings,
)
from energy_pipeline.community.registers import register_findings, registers_from
from energy_pipeline.errors import InputError
from energy_pipeline.hashing import digest
from energy_pipeline.quality.masks.reasons import IMPOSSIBLE
from energy_pipeline.quality.operator_periods import read_corrections
from energy_pipeline.quality.raw import READINGS
from energy_pipeline.site.community import Community, Term
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.changes import table_digest
from energy_pipeline.warehouse.database import Connection, insert, scalar
from energy_pipeline.warehouse.findings import replace_findings
from energy_pipeline.warehouse.records import finish_parts, finished_parts, finished_with

STAGE = "community"

# Each meter's first and last interval, if it has one that has begun.
FIRST_READINGS = """
    create or replace temp table first_readings as
    select series, min(first_at) as first_at, max(last_at) as last_at from core_reading_months
    semi join (from core_series where role = 'measured' and kind != 'sensor') using (series)
    where quantity = 'power' and first_at <= $now
    group by series
"""
# A reading dated in the future must not have the time until now billed as a gap.
END_BEFORE_NOW = """
    update first_readings set last_at = (
        select coalesce(max(starts_at), first_at) from core_readings as readings
        where readings.series = first_readings.series and quantity = 'power' and starts_at <= $now
            and coalesce(corrected_value, value) is not null
    )
    where last_at > $now
"""
SPANS = """
    select series, min(first_at), max(last_at)
    from (
        from first_readings
        union all
        select series, min(starts_at), max(starts_at) from community_kept_readings
        where series in (select unnest(series) from community_terms) group by series
    )
    group by series order by series
"""
# Months in another currency, those that were invoiced if `billing` has gone, and those of an earlier release
# whose readings have gone and were not stored.
FREEZE = """
    insert into community_frozen_months
    select billed_in from closed_statements where currency is distinct from $currency
    union
    select month from closed_statements where vat_rate is not null and not $has_billing
    union
    select month from closed_meters anti join closed_months using (month)
    left join (from core_reading_months where quantity = 'power') using (series, month)
    where series in (select unnest(series) from community_terms) and coalesce(first_at >= first_ends_at, true)
"""


def community_of(site: Site) -> Community:
    """The site's community settings. Raises InputError if it has none."""
    if site.community is None:
        raise InputError(f"{site.file}: this site has no members. List them under  community:")
    return site.community


def require_current(db: Connection, site: Site) -> None:
    """Raise InputError if members, keys or prices in site.yaml have changed since the last run."""
    if finished_with(db, STAGE) != _settings_digest(site):
        raise InputError(
            f"{site.file}: the pipeline has not run with these members, keys and prices. "
            "Run it first, with  energy-pipeline run SITE  and the same --home."
        )


def has_run_with(db: Connection, site: Site) -> bool:
    """Whether the tables were loaded with the present readings, corrections, spot prices and settings."""
    return finished_with(db, STAGE, "data") == _data_digest(db, site)


def load_community(db: Connection, site: Site) -> None:
    """Bring the community_* input tables and their findings up to date. Call it in a transaction."""
    community, now = community_of(site), site.grid.floor(pd.Timestamp.now("UTC"))
    terms, done = community.terms, finished_parts(db, STAGE)
    ahead = scalar(db, "select max(last_at) > ? from core_reading_months", [now])
    inputs = {"": _settings_digest(site), "data": _data_digest(db, site)}
    closed = db.execute("select month, inputs from closed_months order by month").fetchall()
    inputs["rest"] = digest(closed, community.not_billed, community.ignored_columns, now if ahead else None)
    if inputs == done:
        return
    if inputs[""] != done.get(""):
        _replace(db, "community_terms", pa.Table.from_pylist([asdict(term) for term in terms]))
    _replace(db, "community_unbilled_masks", pa.table({"mask_reason": sorted(IMPOSSIBLE)}))
    db.execute(FIRST_READINGS, {"now": now})
    if ahead:
        db.execute(END_BEFORE_NOW, {"now": now})
    books.adopt_settings(db, site)
    update_kept_readings(db, site)
    spans = {name: (first, last) for name, first, last in db.execute(SPANS).fetchall()}
    last = _update_meters_and_calendar(db, site, terms, spans)
    db.execute("delete from community_frozen_months")
    db.execute(FREEZE, {"currency": site.currency, "has_billing": bool(site.billing)})
    findings = [*meter_findings(site, community, terms, spans), *tariff_findings(db, site)]
    findings += [*file_findings(community), *register_findings(db, site, community)]
    if last:
        findings += key_findings(site, community, terms, pd.Timestamp(last).tz_convert(site.timezone).date())
    replace_findings(db, STAGE, findings)
    finish_parts(db, STAGE, inputs)


def by_interval_and_member(
    rows: pd.DataFrame, starts: pd.DatetimeIndex, members: list[str], absent: float = 0.0
) -> list[np.ndarray]:
    """Pivot each value column of `rows` to an array by interval and member. Missing cells are `absent`."""
    codes, names = pd.factorize(rows["member"])
    at = starts.get_indexer(rows["starts_at"]), pd.Index(members).get_indexer(names)[codes]
    kept = (at[0] >= 0) & (at[1] >= 0)
    arrays = []
    for column in rows.columns.drop(["starts_at", "member"]):
        arrays.append(np.full((len(starts), len(members)), absent))
        arrays[-1][at[0][kept], at[1][kept]] = rows[column].to_numpy()[kept]
    return arrays


def _settings_digest(site: Site) -> str:
    community = community_of(site)
    shared = community.sharing, community.terms, community.export_registers
    return digest(shared, site.tariff, billing_digest(site), site.grid)


def _data_digest(db: Connection, site: Site) -> str:
    settings = [source.model_dump_json() for source in site.readings], site.series, site.country
    tables = ("core_readings", "core_reading_months", "core_series")
    readings = READINGS.state(db), [table_digest(db, table) for table in tables]
    return digest(settings, readings, read_corrections(site), spot_state(db, site))


def _replace(db: Connection, table: str, rows: pa.Table) -> None:
    db.execute(f"delete from {table}")
    insert(db, table, rows)


def _update_meters_and_calendar(
    db: Connection, site: Site, terms: list[Term], spans: Spans
) -> datetime | None:
    """Returns the start of the calendar's last interval, if it has one."""
    names = sorted(spans.keys() & {name for term in terms for name in term.series})
    kinds, firsts = [site.require_series(name).kind for name in names], [spans[name][0] for name in names]
    registers = pa.array(map(registers_from(db, site, community_of(site)).get, names), pa.date32())
    meters = {"series": names, "kind": kinds, "first_at": firsts, "register_from": registers}
    _replace(db, "community_meters", pa.table(meters))
    last = max((spans[name][1] for name in names), default=None)
    update_intervals(db, site, community_of(site), min(firsts, default=None), last)
    return last
