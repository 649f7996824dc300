"""Solves the problems of plan_peers with EMHASS. It runs in EMHASS's environment, on JSON in and out."""

import json
import logging
import sys
import time
from pathlib import Path
from typing import Any

import emhass
import numpy as np
import pandas as pd
from emhass.optimization import Optimization

DEFAULTS = json.loads((Path(emhass.__file__).parent / "data/config_defaults.json").read_text())
LOG = logging.getLogger("emhass")


def main() -> None:
    given, found = json.load(sys.stdin), []
    settings: dict[str, Any] = DEFAULTS | given["settings"]
    general = settings | {"optimization_time_step": pd.Timedelta(minutes=15), "time_zone": "UTC"}
    optimiser = None
    for problem in given["problems"]:
        series = {name: np.array(values) for name, values in problem["series"].items()}
        starts = pd.date_range("2021-01-01", periods=len(series["p_pv"]), freq="15min", tz="UTC")
        data = pd.DataFrame(series | {"outdoor_temperature_forecast": problem["outside"]}, starts)
        settings["def_load_config"] = problem["def_load_config"]
        began = time.perf_counter()
        # One optimiser for all, as in its own service, so that it compiles its model once.
        optimiser = optimiser or Optimization(
            general,
            settings,
            settings,
            "unit_load_cost",
            "unit_prod_price",
            "profit",
            {},
            LOG,
            48,
            len(starts),
        )
        optimiser.optim_conf["def_load_config"] = problem["def_load_config"]
        optimiser.update_thermal_params(settings, data, series["p_load"])
        rows = optimiser.perform_optimization(data, **series, **problem["arguments"])
        seconds = time.perf_counter() - began
        found.append({"seconds": seconds, "status": optimiser.optim_status, "rows": rows.to_dict("list")})
    json.dump(found, sys.stdout)


if __name__ == "__main__":
    main()
