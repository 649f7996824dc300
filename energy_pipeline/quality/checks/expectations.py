"""Running Great Expectations on a frame. It takes seconds to import, so that waits until it is needed."""

import logging
import os
import threading
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

# For each expectation, the name of its class in Great Expectations and its arguments.
Expectations = list[tuple[str, Mapping[str, Any]]]
RESULT_FORMAT = {
    "result_format": "COMPLETE",
    "partial_unexpected_count": 0,
    "exclude_unexpected_values": True,
    "return_unexpected_index_query": False,
}
_IN_USE = threading.Lock()  # the context holds one batch at a time

# By expectation, a quick test that all rows meet it. It may fail rows that do, but never passes one that does
# not. It takes the frame and the expectation's arguments.
SCREENS: dict[str, Callable[..., Any]] = {
    "ExpectColumnPairValuesAToBeGreaterThanB": lambda rows, **of: (
        of.get("or_equal") and (rows[of["column_A"]] >= rows[of["column_B"]]).all()
    ),
    "ExpectColumnValuesToBeBetween": lambda rows, column, min_value=-np.inf, max_value=np.inf: (
        rows[column].dropna().between(min_value, max_value).all()
    ),
    "ExpectColumnValuesToBeInSet": lambda rows, column, value_set: rows[column].isin(value_set).all(),
    "ExpectColumnValuesToBeUnique": lambda rows, column: rows[column].is_unique,
    "ExpectColumnValuesToNotBeNull": lambda rows, column: rows[column].notna().all(),
}


def failing_rows(
    name: str, rows: pd.DataFrame, expectations: Expectations, *, screen: bool = True
) -> np.ndarray:
    """The positions, ascending, of the rows that miss any of the expectations, which are row-wise.

    With `screen`, Great Expectations is loaded only if some row may fail.
    """
    if rows.empty or (
        screen and all(kind in SCREENS and SCREENS[kind](rows, **of) for kind, of in expectations)
    ):
        return np.zeros(0, int)
    named = [value for _, of in expectations for key, value in of.items() if key.startswith("column")]
    columns = {column for value in named for column in ([value] if isinstance(value, str) else value)}
    with _IN_USE:
        gx, definition = _context()
        suite = gx.ExpectationSuite(name, [getattr(gx.expectations, kind)(**of) for kind, of in expectations])
        batch = definition.get_batch({"dataframe": rows[sorted(columns)].reset_index(drop=True)})
        results = batch.validate(suite, result_format=RESULT_FORMAT).results
    return np.unique(np.concatenate([np.array(r.result["unexpected_index_list"], int) for r in results]))


@cache
def _context() -> tuple[Any, Any]:
    """The library, and a batch definition in a context that lives in memory and sends no telemetry."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.ERROR)
    import great_expectations as gx
    from great_expectations.data_context.types import base

    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=base.ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    source = gx.get_context(project_config=config, mode="ephemeral").data_sources.add_pandas("warehouse")
    return gx, source.add_dataframe_asset("rows").add_batch_definition_whole_dataframe("all")
