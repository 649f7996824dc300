"""Checked meter data, forecasts, plans and bills for an energy community, a microgrid or a wind farm.

    import energy_pipeline as ep

    readings = ep.read("export.csv", timezone="Europe/Vienna")
    ep.forecast(readings, horizon="24h", timezone="Europe/Vienna")

The names in `__all__` are public, and docs/python.md describes them. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from energy_pipeline.api.backtesting import backtest
    from energy_pipeline.api.forecasting import forecast
    from energy_pipeline.api.reading import read
    from energy_pipeline.api.sites import open_site
    from energy_pipeline.errors import InputError
    from energy_pipeline.forecasting.data.examples import Examples
    from energy_pipeline.forecasting.models.contract import Estimator
    from energy_pipeline.forecasting.models.series_model import SeriesModel

__all__ = ["Estimator", "Examples", "InputError", "SeriesModel", "backtest", "forecast", "open_site", "read"]

_MODULES = {
    "Estimator": "forecasting.models.contract",
    "Examples": "forecasting.data.examples",
    "InputError": "errors",
    "SeriesModel": "forecasting.models.series_model",
    "backtest": "api.backtesting",
    "forecast": "api.forecasting",
    "open_site": "api.sites",
    "read": "api.reading",
}

if not TYPE_CHECKING:  # or else a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        found = globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        return found


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
