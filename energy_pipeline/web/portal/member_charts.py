"""The charts on a member's pages."""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache

from markupsafe import Markup

from energy_pipeline.languages import Language
from energy_pipeline.web import charts, formats
from energy_pipeline.web.charts import Layer
from energy_pipeline.web.portal.advice import MemberAdvice
from energy_pipeline.web.portal.documents import About, Generation, Member, MemberMonth, Window

HEIGHT = 150


def day_charts(advice: MemberAdvice, own: Member, now: datetime, about: About) -> list[Markup]:
    """What a kWh costs the member, with the advice shaded; local generation; and their typical day."""
    _, day, zone, drawn = formats.language(), advice.day, about.zone, []
    marker = charts.Marker(_("Now"), now.replace(second=0, microsecond=0))
    windows: list[tuple[str, Window | None, charts.Colour]] = [
        (_("Best time"), advice.best.window if advice.best else None, "green"),
        (_("Use less"), advice.avoid, "grey"),
    ]
    marks: list[Layer] = [
        marker,
        *(charts.Span(text, w.starts_at, w.ends_at, colour) for text, w, colour in windows if w),
    ]
    if day.is_priced and (costs := own.costs.get(day.day)):
        line, title = (
            charts.Line("", day.starts_at, costs, "violet", steps=True),
            _("What one more kWh costs you"),
        )
        drawn.append(
            charts.time_series(title, [*marks, line], zone=zone, unit=about.currency or "", height=HEIGHT)
        )
        marks = [marker]
    if day.generation:
        drawn.append(_generation_chart(day.starts_at, day.generation, marker, zone, _))
    if typical_kw := own.typical_kw.get(day.day):
        usual = charts.Line(_("Your usual demand"), day.starts_at, typical_kw, "blue")
        drawn.append(
            charts.time_series(_("Your typical day"), [*marks, usual], zone=zone, unit="kW", height=HEIGHT)
        )
    return drawn


@lru_cache(maxsize=12)  # it is the same for every member of one language
def _generation_chart(
    starts: tuple[datetime, ...], made: Generation, now: charts.Marker, zone: str, _: Language
) -> Markup:
    band = _("{share} range", share=made.range_label.removesuffix(" range")) if made.range_label else ""
    layers: list[Layer] = [
        now,
        charts.Band(band, starts, made.lower, made.upper, "amber", strong=True),
        charts.Line(_("Forecast"), starts, made.mean, "amber"),
    ]
    return charts.time_series(_("Local generation"), layers, zone=zone, unit="kW", height=HEIGHT)


def share_chart(months: Sequence[MemberMonth], share: str) -> Markup:
    """The member's self_sufficiency or self_consumption, beside the community's."""
    _ = formats.language()
    groups = [charts.Bars(_("You"), _percents(months, share), "blue")]
    if any(getattr(month, f"community_{share}") is not None for month in months):
        groups.append(charts.Bars(_("The community"), _percents(months, f"community_{share}"), "grey"))
    title = _("Self-sufficiency") if share == "self_sufficiency" else _("Self-consumption")
    return charts.columns(title, _names(months), groups, unit="%")


def sources_chart(months: Sequence[MemberMonth]) -> Markup:
    _ = formats.language()
    groups = [
        charts.Bars(_("Your own plant"), [month.own_kwh for month in months], "amber"),
        charts.Bars(_("The community"), [month.received_kwh for month in months], "green"),
        charts.Bars(_("The grid"), [month.imported_kwh for month in months], "grey"),
    ]
    used = [group for group in groups if any(group.values)] or groups
    return charts.columns(
        _("Where your electricity came from"), _names(months), used, unit="kWh", stacked=True
    )


def _names(months: Sequence[MemberMonth]) -> list[str]:
    return [formats.month(month.month) for month in months]


def _percents(months: Sequence[MemberMonth], field: str) -> list[float | None]:
    return [None if (share := getattr(month, field)) is None else 100 * share for month in months]
