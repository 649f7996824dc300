"""Builds the snapshot's documents from the warehouse."""

from collections.abc import Iterator, Sequence

from energy_pipeline.community.statements import statements
from energy_pipeline.ingest.sources.prices.fetching import are_private, credit_of
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, records
from energy_pipeline.web.issues import Issue, latest_issues
from energy_pipeline.web.portal import privacy
from energy_pipeline.web.portal.bills import bill_documents
from energy_pipeline.web.portal.documents import (
    About,
    Chapter,
    ChapterPart,
    Invoice,
    MonthFiles,
    Plans,
    SeriesForecast,
    SeriesNames,
)
from energy_pipeline.web.portal.member_costs import member_costs
from energy_pipeline.web.portal.members import member_documents
from energy_pipeline.web.portal.outlook import outlook
from energy_pipeline.web.portal.schedules import schedules
from energy_pipeline.web.portal.site_documents import site_documents
from energy_pipeline.web.sections import RenderedSection
from energy_pipeline.web.snapshot import Row, row
from energy_pipeline.web.verdict import Standing

# DuckDB writes this JSON itself: a thousand series would take seconds as Python objects.
FORECASTS = """
    select series, json_object(
        'series', series,
        'unit', if(any_value(kind) = 'sensor', '°C', 'kW'),
        'fallback', max(fallback),
        'intervals', list({
            'starts_at': strftime(starts_at, '%Y-%m-%dT%H:%M:%SZ'),
            'mean': round(mean, 4),
            'quantiles': map(levels, [round(value, 4) for value in quantiles])
        } order by starts_at)
    )
    from out_forecasts left join core_series using (series)
    where forecast = ? and issued_at = ?
    group by series order by series
"""


def build_documents(
    db: Connection,
    site: Site,
    sections: Sequence[RenderedSection],
    files: MonthFiles,
    standing: Standing,
) -> Iterator[Row]:
    """Yield every row of the snapshot."""
    issues = latest_issues(db, site)
    chapters = list(dict.fromkeys(section.chapter for section in sections))
    yield row(
        About(
            name=site.name,
            zone=site.timezone,
            credit_open_meteo=bool(site.open_meteo),
            price_credit=credit_of(db, site),
            community=site.community is not None,
            billing=site.billing is not None,
            currency=site.currency,
            has_forecasts=bool(site.forecasts),
            totals_open=privacy.totals_open(db, issues, site.timezone),
            issues=issues,
            chapters=chapters,
        )
    )
    yield from map(row, (standing, files))
    yield from site_documents(db, site)
    for chapter in chapters:
        parts = [
            ChapterPart(name=s.name, title=s.title, html=s.html) for s in sections if s.chapter == chapter
        ]
        yield row(Chapter(sections=parts), chapter)
    for issue in issues:
        yield from _forecasts(db, issue)
    yield row(_plans(db) if site.plan else Plans(plans=[]))
    yield row(coming := outlook(db, site, issues[0] if issues else None))
    primary = issues[0] if issues else None
    yield row(schedules(db, site, primary, standing.written_at, private=are_private(site)))
    if site.community:
        issue_days = [issue.day(site.timezone) for issue in issues] or [standing.written_at.date()]
        costs, found = member_costs(db, site, primary, coming.days), statements(db, for_members=True)
        query = "from out_invoices order by right(number, 10) desc"
        invoices = list(map(Invoice.model_validate, records(db, query)))
        yield from member_documents(db, site, site.community, issue_days, coming.days, costs, found, invoices)
        yield from bill_documents(found, invoices)


def _forecasts(db: Connection, issue: Issue) -> Iterator[Row]:
    found = dict(db.execute(FORECASTS, [issue.forecast, issue.issued_at]).fetchall())
    yield row(SeriesNames(names=list(found)), issue.forecast)
    yield from ((SeriesForecast.__name__, f"{issue.forecast}/{name}", body) for name, body in found.items())


def _plans(db: Connection) -> Plans:
    """The plan in force at the latest issue, if any, followed by the latest plan."""
    summaries = records(
        db,
        """
        with latest as (from out_plan_summaries order by issued_at desc limit 1),
        running as (
            select plan.* from out_plan_summaries as plan, latest
            where plan.starts_at <= latest.issued_at and latest.issued_at < plan.ends_at
            order by plan.issued_at desc limit 1
        )
        from running union from latest order by issued_at
        """,
    )
    query = "from out_plans where issued_at = ? order by starts_at"
    plans = [{**summary, "intervals": records(db, query, [summary["issued_at"]])} for summary in summaries]
    return Plans.model_validate({"plans": plans})
