"""The `plan` section: what to aim for when shifting demand and running a battery."""

from typing import Any

from energy_pipeline.site.base import Cron, Settings


class Plan(Settings):
    forecast: str
    issue: Cron | None = None
    interval: float = 0.95
    weights: Any = None
    battery: Any = None

    @property
    def levels(self) -> tuple[float, float]:
        """The quantile levels that bound the shifting."""
        return round((1 - self.interval) / 2, 9), round((1 + self.interval) / 2, 9)
