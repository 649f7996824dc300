"""The snapshot's documents on the site itself, for the operator: its findings, sources and series."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from pydantic import BaseModel

from energy_pipeline.hashing import digest
from energy_pipeline.ingest.sources.identity import REMOVED
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, records
from energy_pipeline.warehouse.findings import Finding, open_findings
from energy_pipeline.web.catalogue import ListedSeries, in_display_order
from energy_pipeline.web.snapshot import Row, row

# Where a finding leads by its stage, unless it is about a series.
PLACES = {
    "billing": "payments",
    **dict.fromkeys(("community", "corrections", "review", "calendar", "kept readings"), "bills"),
    "market": "community",
    "plan": "plan",
    "forecast": "forecast",
    "tested models": "accuracy",
}
BEFORE, AFTER = timedelta(days=3), timedelta(days=3)
SOURCES = """
    with delivered as (
        select source_id, max(arrived_at) as delivered_at, arg_max(path, (arrived_at, delivery)) as last_file
        from raw_deliveries join raw_files using (file_id) group by all
    ),
    held as (
        select source_id, max(last_stamp) as reaches, count(*) filter (not coalesce(gone, false)) as files,
            count(*) filter (set_aside is not null and not coalesce(gone, false)) as set_aside,
            arg_max(path, file_id, 12) filter (not coalesce(gone, false)) as newest_files
        from raw_files group by all
    )
    select section, array_to_string(patterns, ', ') as name, place = $removed as is_removed,
        live_settings is not null as is_live, delivered_at, last_file, reaches, coalesce(files, 0) as files,
        coalesce(set_aside, 0) as set_aside, coalesce(newest_files, []) as newest_files
    from raw_sources left join delivered using (source_id) left join held using (source_id)
    order by is_removed, section != 'readings', section, place
"""


class OpenFinding(BaseModel):
    key: str  # another if it closes and opens again, or gets worse
    kind: str
    subject: str
    cause: str
    effect: str
    remedy: str
    severity: str
    since: datetime
    place: str  # the address of the page that shows it


class Findings(BaseModel):
    """The worst first."""

    findings: list[OpenFinding]


class SourceState(BaseModel):
    section: str
    name: str
    is_removed: bool
    is_live: bool
    delivered_at: datetime | None  # when it last gave something new
    last_file: str | None
    reaches: datetime | None  # its newest value's time
    files: int
    set_aside: int
    newest_files: list[str]


class Sources(BaseModel):
    sources: list[SourceState]


class AllSeries(BaseModel):
    series: dict[str, ListedSeries]


def site_documents(db: Connection, site: Site) -> Iterator[Row]:
    known = {
        row[0]: ListedSeries(*row)
        for row in db.execute("select series, kind, role from core_series").fetchall()
    }
    series = {entry.name: entry for entry in in_display_order(db, known)} | known
    yield row(AllSeries(series=series))
    yield row(Sources.model_validate({"sources": records(db, SOURCES, {"removed": REMOVED})}))
    query = "select kind, subject, instance, min(stage) from log_findings group by all"
    stages = {tuple(key): stage for *key, stage in db.execute(query).fetchall()}
    listed = [
        vars(each)
        | {
            "key": digest(each.key, str(each.opened_at), each.severity),
            "place": _place(site, each, stages[each.key], series),
        }
        for each in open_findings(db)
    ]
    yield row(Findings.model_validate({"findings": listed}))


def _place(site: Site, finding: Finding, stage: str, series: Mapping[str, ListedSeries]) -> str:
    page = PLACES.get(stage, "sources")
    if page in ("bills", "payments") and site.community and finding.subject in site.community.members:
        return f"/operator/{page}?{urlencode({'find': finding.subject})}"
    if finding.subject not in series:
        return f"/operator/{page}"
    asked = {"series": finding.subject}
    if finding.since and finding.since != finding.opened_at:  # or it is not known when the cause began
        day = finding.since.astimezone(ZoneInfo(site.timezone)).date()
        asked |= {"first": str(day - BEFORE), "last": str(day + AFTER)}
    return f"/operator/series?{urlencode(asked)}"
