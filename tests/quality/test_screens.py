"""The quick tests that spare a run the loading of Great Expectations never hide a row that it would fail."""

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.quality.checks.expectations import SCREENS, failing_rows

EXPECTATIONS = {
    "ExpectColumnPairValuesAToBeGreaterThanB": {"column_A": "a", "column_B": "b", "or_equal": True},
    "ExpectColumnValuesToBeBetween": {"column": "a", "min_value": 0, "max_value": 1},
    "ExpectColumnValuesToBeInSet": {"column": "a", "value_set": [0, 1]},
    "ExpectColumnValuesToBeUnique": {"column": "a"},
    "ExpectColumnValuesToNotBeNull": {"column": "a"},
}


@pytest.mark.parametrize("kind", SCREENS)
def test_screened_rows_fail_as_they_do_in_great_expectations(kind):
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(16):
        rows = pd.DataFrame(random.choice([0, 1, 1, 2, np.inf, np.nan], (2, 2)), columns=["a", "b"])
        screened, judged = (
            list(failing_rows("test", rows, [(kind, EXPECTATIONS[kind])], screen=screen))
            for screen in (True, False)
        )
        assert screened == judged
        outcomes.add(bool(judged))
    assert outcomes == {True, False}
