import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from energy_pipeline.errors import InputError
from energy_pipeline.quality import raw

SPLIT = {"home": {"kind": "demand", "split_controllable": True}}


def test_base_is_the_lesser_of_demand_and_its_median_and_is_known_when_its_window_is(bench):
    site, demand = bench(series=SPLIT), np.random.default_rng(0).uniform(1, 3, 30)
    base = site.put(site.rows(demand)).readings("home.base")
    expected = [min(demand[i], np.median(demand[max(i - 4, 0) : i + 5])) for i in range(26)]
    assert_allclose(base.value, expected)
    assert_allclose(site.readings("home.controllable").value, demand[:26] - expected)
    assert set(base.known_at - base.starts_at) == {pd.Timedelta("5h")}


def test_a_masked_reading_does_not_reach_the_clean_base(bench):
    site, demand = bench(series=SPLIT), np.random.default_rng(0).uniform(1, 3, 30)
    demand[10:13] = -50
    base = site.put(site.rows(demand)).readings("home.base")
    sound = np.where(demand < 0, nan, demand)
    expected = [np.minimum(sound[i], np.nanmedian(sound[max(i - 4, 0) : i + 5])) for i in range(26)]
    assert_allclose(base.clean_value, expected)


def test_a_turbines_parts_are_split_before_averaging(bench):
    site = bench(series={"home": {"kind": "wind", "capacity_kw": 100}})
    site.put(site.rows([40, -4, 8, -2], "15min"))
    parts = [site.readings(name).value.item() for name in ("home", "home.produced", "home.own_use")]
    assert parts == [10.5, 12, 1.5]


def test_a_total_is_missing_where_a_part_is_and_masked_where_a_part_is(bench):
    site = bench(series={"home": {"kind": "demand"}, "barn": {"kind": "net"}, "roof": {"kind": "solar"}})
    site.put(
        site.rows([1, 2, 3, -9]), site.rows([-4, nan, 5, 1], series="barn"), site.rows([7], series="roof")
    )
    total = site.readings("total_demand")
    assert_allclose(total.value, [-3, nan, 8, -8])
    assert_allclose(total.clean_value, [-3, nan, 8, nan])
    assert list(site.readings("total_generation").value) == [7]


def test_a_new_meter_leaves_the_totals_past_alone(bench):
    site = bench(series={"*": {"kind": "demand"}})
    old = site.rows([1, 2, 3, 4])
    site.put(old).mask()
    site.put(old, site.rows([0, 0, 10, 20], series="barn")[2:])
    assert_allclose(site.readings("total_demand").value, [1, 2, 13, 24])


def test_a_measured_series_cannot_take_a_derived_name(bench):
    site = bench()
    with pytest.raises(InputError, match='"total_demand" is the name of a series that is worked out'):
        site.put(site.rows([1], series="total_demand")).readings()


def test_only_series_that_changed_are_redone_and_one_that_is_gone_is_removed(bench, monkeypatch):
    monkeypatch.setattr(raw, "BATCH_ROWS", 4)
    site = bench(series={"*": {"kind": "wind"}})
    a, b, c = (site.rows([1, 2], series=name) for name in "abc")
    assert site.put(a, b, c).mask() == 3
    assert site.mask() == 0
    assert site.put(a, b.assign(value=5.0)).mask() == 1
    assert list(site.readings("total_generation").value) == [6, 7]
    left = site.project.warehouse.frame(
        "select series from core_readings union select series from core_series"
    )
    assert {name[0] for name in left.series} == {"a", "b", "t"}
