"""A regional forecast in place of a plant that has no meter (De Grève et al. 2020, section 2.1.1)."""

import numpy as np
from scipy.special import betaincinv

from energy_pipeline.forecast.levels import Levels
from energy_pipeline.forecast.outlook import Outlook
from energy_pipeline.forecast.predicting import Answers
from energy_pipeline.forecast.questions import Questions

REGIONAL = "regional"
# With no meter there are no errors to learn from, so the interval is assumed: a beta distribution that
# at half power has a standard deviation of a sixth of the capacity.
CONCENTRATION = 8.0


def stand_in(name: str, capacity: float, outlook: Outlook, asked: Questions, levels: Levels) -> Answers:
    share = outlook.track((name, "regional_share")).at(asked.target, asked.issued).clip(0, 1)
    inside = share.clip(1e-6, 1 - 1e-6)[:, None]
    quantiles = (
        betaincinv(CONCENTRATION * inside, CONCENTRATION * (1 - inside), levels.all) * (share > 0)[:, None]
    )
    model, reason = (np.full(len(asked), text, object) for text in (REGIONAL, "no meter"))
    return Answers(capacity * share, capacity * quantiles, model, reason)
