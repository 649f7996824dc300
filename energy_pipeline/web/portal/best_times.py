"""When a member should use more, and when less, by what one more kWh costs them.

The plan only decides between times that cost them the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from energy_pipeline.web.portal.documents import Day, Window

SHORTEST = timedelta(hours=1)
LONGEST_TO_AVOID = timedelta(hours=8)  # no one can put off more than that
SAME = 0.0005  # per kWh: costs that differ by less count as equal


@dataclass(frozen=True)
class BestTime:
    window: Window
    cost: float  # per kWh
    saving: float  # against the day's mean


def best_time(day: Day, costs: Sequence[float | None], after: datetime | None) -> BestTime | None:
    """The cheapest hour that ends after that time, with the equally cheap time around it.

    None unless it is cheaper than the day's mean.
    """
    return _cheapest(day, np.array(costs, float), after, np.array(day.preference))


def worst_time(day: Day, costs: Sequence[float | None], after: datetime | None) -> Window | None:
    """Only one of which an hour is still ahead, and without the part that has passed."""
    step = day.starts_at[1] - day.starts_at[0]
    found = _cheapest(
        day, -np.array(costs, float), after and after + SHORTEST - step, -np.array(day.preference)
    )
    if not found or found.window.ends_at - found.window.starts_at > LONGEST_TO_AVOID:
        return None
    begun = [start for start in day.starts_at if after and start <= after]
    return Window(starts_at=max([found.window.starts_at, *begun]), ends_at=found.window.ends_at)


def _cheapest(day: Day, costs: np.ndarray, after: datetime | None, preference: np.ndarray) -> BestTime | None:
    step = day.starts_at[1] - day.starts_at[0]
    hour = np.full(width := SHORTEST // step, 1 / width)
    means, liked = np.convolve(costs, hour, "valid"), np.convolve(preference, hour, "valid")
    if after:
        means[: max((after - day.starts_at[0] - SHORTEST) // step + 1, 0)] = np.nan
    if np.isnan(means).all() or np.nanmin(means) > np.nanmean(costs) - SAME:
        return None
    first = int(np.argmax(np.where(means <= np.nanmin(means) + 1e-9, liked, -np.inf)))
    last = first + width - 1
    limit = max(costs[first : last + 1].max(), means[first] + SAME)
    while first and costs[first - 1] <= limit:
        first -= 1
    while last + 1 < len(costs) and costs[last + 1] <= limit:
        last += 1
    window, cost = (
        Window(starts_at=day.starts_at[first], ends_at=day.starts_at[last] + step),
        costs[first : last + 1].mean(),
    )
    return BestTime(window, float(cost), float(np.nanmean(costs) - cost))
