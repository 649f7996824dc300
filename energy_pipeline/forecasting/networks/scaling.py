"""Standardises a network's targets, since networks train best at mean 0 and standard deviation 1."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.networks.backends import Tensor
from energy_pipeline.stable_ids import stable_id


@stable_id("OutputScale")
@dataclass(frozen=True)
class OutputScale:
    """Each output's mean and standard deviation. A constant target is restored exactly."""

    mean: Floats
    spread: Floats

    @classmethod
    def fit(cls, y: Floats) -> Self:
        """`y` is by row and output, with NaN for what is unknown."""
        return cls(np.nanmean(y, axis=0), np.nanstd(y, axis=0))

    def standardise(self, y: Floats) -> Floats:
        return (y - self.mean) / np.where(self.spread > 0, self.spread, 1)

    def restore(self, outputs: Tensor) -> Tensor:
        return self.mean + self.spread * outputs
