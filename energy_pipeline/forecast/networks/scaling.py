"""Networks learn best on values of mean 0 and spread 1."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecast.data.arrays import Floats
from energy_pipeline.forecast.networks.backends import Tensor
from energy_pipeline.stable_ids import stable_id


@stable_id("OutputScale")
@dataclass(frozen=True)
class OutputScale:
    """By output, from a network's units to the real ones. A constant is given back exactly."""

    mean: Floats
    spread: Floats

    @classmethod
    def fit(cls, y: Floats) -> Self:
        """`y` is by row and output, with NaN for what is unknown."""
        return cls(np.nanmean(y, axis=0), np.nanstd(y, axis=0))

    def shrink(self, y: Floats) -> Floats:
        return (y - self.mean) / np.where(self.spread > 0, self.spread, 1)

    def restore(self, outputs: Tensor) -> Tensor:
        return self.mean + self.spread * outputs
