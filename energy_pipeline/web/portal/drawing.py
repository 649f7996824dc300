"""The charts on a member's pages."""

from collections.abc import Sequence
from datetime import datetime

import pandas as pd
from markupsafe import Markup

from energy_pipeline.web import charts, formats
from energy_pipeline.web.charts.layers import Layer
from energy_pipeline.web.portal.documents import Day, MemberMonth

HEIGHT = 150


def day_charts(day: Day, typical_kw: list[float | None] | None, now: datetime, zone: str) -> list[Markup]:
    """Local generation and the member's own typical day, each under the same advice."""
    times = pd.DatetimeIndex(day.starts_at)
    drawn: dict[str, list[Layer]] = {}
    if made := day.generation:
        drawn["Local generation"] = [
            charts.Band(made.range_label, times, made.lower, made.upper, "amber", strong=True),
            charts.Line("Forecast", times, made.mean, "amber"),
        ]
    if typical_kw:
        drawn["Your typical day"] = [charts.Line("Your usual demand", times, typical_kw, "blue")]
    advice: list[Layer] = [
        *(charts.Span("Best time", window.starts_at, window.ends_at, "green") for window in day.best),
        *(charts.Span("Use less", window.starts_at, window.ends_at, "grey") for window in day.avoid),
        charts.Marker("Now", now),
    ]
    return [
        charts.time_series(title, advice + layers, zone=zone, unit="kW", height=HEIGHT)
        for title, layers in drawn.items()
    ]


def share_chart(months: Sequence[MemberMonth], share: str) -> Markup:
    """The member's self_sufficiency or self_consumption, beside the community's."""
    groups = [charts.Bars("You", _percents(months, share), "blue")]
    if not all(month.withheld for month in months):
        groups.append(charts.Bars("The community", _percents(months, f"community_{share}"), "grey"))
    return charts.columns(share.replace("_", "-").capitalize(), _names(months), groups, unit="%")


def sources_chart(months: Sequence[MemberMonth]) -> Markup:
    groups = [
        charts.Bars("Your own plant", [month.own_kwh for month in months], "amber"),
        charts.Bars("The community", [month.received_kwh for month in months], "green"),
        charts.Bars("The grid", [month.imported_kwh for month in months], "grey"),
    ]
    used = [group for group in groups if any(group.values)] or groups
    return charts.columns("Where your electricity came from", _names(months), used, unit="kWh", stacked=True)


def _names(months: Sequence[MemberMonth]) -> list[str]:
    return [formats.month(month.month) for month in months]


def _percents(months: Sequence[MemberMonth], field: str) -> list[float | None]:
    return [None if (share := getattr(month, field)) is None else 100 * share for month in months]
