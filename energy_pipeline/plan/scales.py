"""The indicators' denominators (Kolokas, Ioannidis and Tzovaras 2021, section 5.2)."""

import numpy as np

from energy_pipeline.plan.problem import Scales


def usual_scales(demand: np.ndarray, generation: np.ndarray, import_price: np.ndarray) -> Scales:
    """The scales from past demand and generation in kW and import prices. The last two may hold NaN.

    A scale that would be zero, such as the variance of a constant demand, is derived from the site's RMS
    power instead.
    """
    size = float(np.sqrt(_mean(demand**2) + _mean(generation**2))) or 1.0
    negligible = 1e-9 * size**2
    mismatch = _mean((demand - generation) ** 2)
    variance = float(np.var(demand, ddof=1)) if len(demand) > 1 else 0.0
    return Scales(
        cost=_mean(np.abs(import_price * demand)) or _mean(np.abs(import_price)) * size or 1.0,
        renewables=mismatch if mismatch > negligible else size**2,
        stability=variance if variance > negligible else size**2,
        demand_kw=_mean(demand),
    )


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else 0.0
