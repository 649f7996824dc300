import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from energy_pipeline.community.keys import KEY_UNITS, best_keys, suggest_keys
from energy_pipeline.site.clock import Month


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([0.3, 3, 30]))
def test_best_keys_share_as_much_as_a_linear_programme(seed, supply):
    random = np.random.default_rng(seed)
    need = random.exponential(size=(12, 4)) * (random.random((12, 4)) > 0.2)
    pool = supply * random.exponential(size=12) * (random.random(12) > 0.2)
    # The unknowns: four keys, then what each member receives in each interval.
    within_key = np.hstack([-np.kron(pool[:, None], np.eye(4)), np.eye(48)])
    is_key = np.arange(52) < 4
    best = -linprog(
        -1.0 * ~is_key,
        A_ub=np.vstack([within_key, is_key]),
        b_ub=[0] * 48 + [1],
        bounds=[(0, 1)] * 4 + [(0, kwh) for kwh in need.ravel()],
    ).fun
    keys = best_keys(need, pool)
    assert keys.sum() <= 1 + 1e-12
    assert np.minimum(need, np.outer(pool, keys)).sum() == approx(best, abs=2 * pool.sum() / KEY_UNITS)


def test_members_with_equal_needs_get_equal_keys():
    assert best_keys(np.full((3, 4), 9.0), np.ones(3)).tolist() == [0.25] * 4


def test_suggestion_shows_who_gains_and_who_loses(billing):
    members = {
        "a": {"series": ["a"], "key": 0.9},
        "b": {"series": ["b"], "key": 0.1},
        "roof": {"series": ["roof"]},
    }
    billing.run({"a": [2, 3, 0], "b": [8, 8, 8], "roof": [10, 10, 10]}, members)
    table = suggest_keys(billing.db, Month(2024, 3), Month(2024, 3))
    assert table["suggested_key"].tolist() == [0.2, 0.8, 0]
    # a receives 4 kWh for 5 and b 24 for 3, each worth 0.10; the roof supplies 20 more, each worth 0.12.
    assert table["gain"].tolist() == approx([-0.1, 2.1, 2.4])
