"""Findings of the newest issues that could not use their usual model."""

from collections.abc import Iterator
from datetime import timedelta

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import Finding, listed

LOOKED_BACK = timedelta(days=35)
MISSING_WEATHER = "missing weather"
# Readings that are overdue have a finding of their own, and may be as late as their source always is.
REMEDIES = {
    MISSING_WEATHER: "Check that the weather forecast is up to date, and reaches to the end of the horizon.",
    "too little history": "That ends with the first fit after ten days of readings, within ten days more.",
    "late readings": "The newest were missing or masked. If they always come late, set a delay.",
    "lowered output": "That ends when the plant is no longer stopped or curtailed.",
}

FALLBACKS = "(from out_forecasts where forecast = $forecast and issued_at >= $since and fallback is not null)"
CAUSES = f"""
    from (
        from (
            select distinct series, issued_at, unnest(string_split(fallback, ' and ')) as cause
            from (select distinct series, issued_at, fallback from {FALLBACKS})
            semi join (from core_series where role != 'total' and parent is null) using (series)
        )
        qualify max(issued_at) over (partition by series, cause) = $latest
    )
    select cause, list(series order by series) filter (issued_at = $latest), list(distinct issued_at)
    group by cause order by cause
"""
ISSUES = "select distinct issued_at from out_forecasts where forecast = ? and issued_at >= ? order by 1 desc"


def fallback_findings(db: Connection, site: Site) -> Iterator[Finding]:
    """One for each forecast and cause. A replay of an earlier issue changes none of them."""
    for forecast, latest in db.execute(
        "select forecast, max(issued_at) from out_forecasts group by 1"
    ).fetchall():
        chosen = {"forecast": forecast, "latest": latest}
        if forecast not in site.forecasts or not db.execute(CAUSES, chosen | {"since": latest}).fetchall():
            continue
        since = latest - LOOKED_BACK
        issues = [issue for (issue,) in db.execute(ISSUES, [forecast, since]).fetchall()]
        for cause, names, affected in db.execute(CAUSES, chosen | {"since": since}).fetchall():
            sound = max(set(issues) - set(affected), default=since)
            yield Finding(
                "fallback",
                forecast,
                f"Its newest issue used a fallback for {listed(names)}: {cause}.",
                "Those forecasts are less certain.",
                REMEDIES.get(cause, ""),
                "warning" if cause == MISSING_WEATHER else "notice",
                since=min(issue for issue in affected if issue > sound),
                instance=cause,
            )
