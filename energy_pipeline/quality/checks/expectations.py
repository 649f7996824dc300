"""Running Great Expectations on a frame. It takes seconds to import, so that waits until it is needed."""

import logging
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd


class Validator:
    """A context that lives in memory, sends no telemetry and draws no progress bars."""

    def __init__(self) -> None:
        os.environ["GX_ANALYTICS_ENABLED"] = "false"
        logging.getLogger("great_expectations").setLevel(logging.ERROR)
        import great_expectations as gx
        from great_expectations.data_context.types import base

        config = base.DataContextConfig(
            store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
            progress_bars=base.ProgressBarsConfig(globally=False),
            analytics_enabled=False,
        )
        self._gx = gx
        source = gx.get_context(project_config=config, mode="ephemeral").data_sources.add_pandas("warehouse")
        self._rows = source.add_dataframe_asset("rows").add_batch_definition_whole_dataframe("all")

    def failing(
        self, name: str, rows: pd.DataFrame, expectations: Mapping[str, Mapping[str, Any]]
    ) -> list[int]:
        """The positions of the rows that miss any of a suite's expectations."""
        if rows.empty:
            return []
        listed = [getattr(self._gx.expectations, kind)(**settings) for kind, settings in expectations.items()]
        columns = rows[list({settings["column"] for settings in expectations.values()})]
        batch = self._rows.get_batch({"dataframe": columns.reset_index(drop=True)})
        outcome = batch.validate(self._gx.ExpectationSuite(name, listed), result_format="COMPLETE")
        return sorted({row for result in outcome.results for row in result.result["unexpected_index_list"]})
