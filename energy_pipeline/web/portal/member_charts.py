"""The charts on a member's pages."""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache

from markupsafe import Markup

from energy_pipeline.web import charts, formats
from energy_pipeline.web.charts import Layer
from energy_pipeline.web.portal.documents import Day, Generation, MemberMonth

HEIGHT = 150


def day_charts(day: Day, typical_kw: list[float | None] | None, now: datetime, zone: str) -> list[Markup]:
    """Charts of local generation and of the member's typical day, both with the advised windows shaded."""
    now = now.replace(second=0, microsecond=0)
    drawn = [_generation_chart(day, day.generation, now, zone)] if day.generation else []
    if typical_kw:
        usual = charts.Line("Your usual demand", day.starts_at, typical_kw, "blue")
        drawn.append(_under_advice("Your typical day", [usual], day, now, zone))
    return drawn


@lru_cache(maxsize=4)  # it is the same for every member
def _generation_chart(day: Day, made: Generation, now: datetime, zone: str) -> Markup:
    layers: list[Layer] = [
        charts.Band(made.range_label, day.starts_at, made.lower, made.upper, "amber", strong=True),
        charts.Line("Forecast", day.starts_at, made.mean, "amber"),
    ]
    return _under_advice("Local generation", layers, day, now, zone)


def _under_advice(title: str, layers: Sequence[Layer], day: Day, now: datetime, zone: str) -> Markup:
    advice: list[Layer] = [
        *(charts.Span("Best time", window.starts_at, window.ends_at, "green") for window in day.best),
        *(charts.Span("Use less", window.starts_at, window.ends_at, "grey") for window in day.avoid),
        charts.Marker("Now", now),
    ]
    return charts.time_series(title, [*advice, *layers], zone=zone, unit="kW", height=HEIGHT)


def share_chart(months: Sequence[MemberMonth], share: str) -> Markup:
    """The member's self_sufficiency or self_consumption, beside the community's."""
    groups = [charts.Bars("You", _percents(months, share), "blue")]
    if any(getattr(month, f"community_{share}") is not None for month in months):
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
