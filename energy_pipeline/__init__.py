"""Checked meter data, forecasts, plans and bills for an energy community, a microgrid or a wind farm.

    import energy_pipeline as ep

    readings = ep.read("export.csv", timezone="Europe/Vienna")
    ep.forecast(readings, horizon="24h", timezone="Europe/Vienna")

The names in `__all__` are public, and docs/python.md describes them. Each is imported when it is first used.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from energy_pipeline.api.backtesting import backtest
    from energy_pipeline.api.forecasting import forecast
    from energy_pipeline.api.reading import read
    from energy_pipeline.api.sites import open_site
    from energy_pipeline.errors import InputError
    from energy_pipeline.forecast.data.examples import Examples
    from energy_pipeline.forecast.models.contract import Estimator

__all__ = ["Estimator", "Examples", "InputError", "backtest", "forecast", "open_site", "read"]

_MODULES = {
    "Estimator": "forecast.models.contract",
    "Examples": "forecast.data.examples",
    "InputError": "errors",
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
        if name == "forecast":
            # `import energy_pipeline.forecast.x as y` and `mock.patch` reach the subpackage's modules
            # through this attribute, so the function shares the subpackage's namespace.
            found.__dict__ = vars(import_module(f"{__name__}.forecast"))
        return found


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


class _Package(ModuleType):
    """Importing the subpackage `forecast` would otherwise put it in the place of the function."""

    def __setattr__(self, name: str, value: object) -> None:
        if not (name == "forecast" and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
