"""The sentences that tell a member when to use electricity, relative to the time of the request."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from energy_pipeline.web import formats
from energy_pipeline.web.portal.best_times import BestTime, best_time, worst_time
from energy_pipeline.web.portal.documents import Day, Outlook, Window

Costs = Sequence[float | None]


@dataclass(frozen=True)
class MemberAdvice:
    label: str  # Today, Tomorrow, or the date of a day that is neither
    sentence: str
    day: Day
    best: BestTime | None
    avoid: Window | None
    is_priced: bool  # if not, the costs only say that local energy is the cheaper


def advise(outlook: Outlook, costs: Mapping[date, Costs], now: datetime, zone: str) -> list[MemberAdvice]:
    """Advice for today and tomorrow or, if the forecast reaches neither, for its last two days."""
    _, today = formats.language(), now.astimezone(ZoneInfo(zone)).date()
    labels = {today: _("Today"), today + timedelta(days=1): _("Tomorrow")}
    found = []
    for day in [day for day in outlook.days if day.day in labels] or outlook.days[-2:]:
        own, after = costs.get(day.day) or [None] * len(day.starts_at), now if day.day == today else None
        best, avoid = best_time(day, own, after) or best_time(day, own, None), worst_time(day, own, after)
        sentence = _sentence(
            best.window if best else None, None if day.day < today else avoid, day.day < today, now, zone
        )
        found.append(
            MemberAdvice(
                labels.get(day.day) or formats.day(day.day), sentence, day, best, avoid, day.is_priced
            )
        )
    return found


def _sentence(best: Window | None, avoid: Window | None, is_past: bool, now: datetime, zone: str) -> str:
    _ = formats.language()
    if best is None:
        return _("No time of day is better than another.")
    times = _times(best, zone)
    if is_past:
        first = _("The best time to use electricity was from {start} to {end}.", **times)
    elif best.ends_at <= now:
        first = _("The best time to use electricity, from {start} to {end}, has passed.", **times)
    elif best.starts_at <= now:
        first = _("Now is a good time to use electricity, until {end}.", **times)
    else:
        first = _("The best time to use electricity is from {start} to {end}.", **times)
    return first + (
        " " + _("If you can, use less from {start} to {end}.", **_times(avoid, zone)) if avoid else ""
    )


def _times(window: Window, zone: str) -> dict[str, str]:
    _, end = formats.language(), formats.clock(window.ends_at, zone)
    return {"start": formats.clock(window.starts_at, zone), "end": _("midnight") if end == "00:00" else end}
