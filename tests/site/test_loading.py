import re

import pytest

from energy_pipeline.errors import InputError
from energy_pipeline.site.loading import load_site

SITE = """\
name: Hof Müller
timezone: Europe/Berlin
step: 15min
readings:
  - files: meter.csv
    values:
      - {column: kw, series: home, unit: kW}
series:
  home: {kind: demand}
  h*: {kind: solar, capacity_kw: 5}
forecasts:
  day_ahead: {issue: "0 12 * * *", horizon: tomorrow}
"""


def load(folder, text, encoding="utf-8"):
    (folder / "site.yaml").write_bytes(text.encode(encoding))
    return load_site(folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity_kw", "capacity", 'line 10: .*unknown key. Did you mean "capacity_kw"'),
        ("Europe/Berlin", "Europe/Berlim", 'line 2: .*Did you mean "Europe/Berlin"'),
        ("15min", "7min", "line 3: step: the step must divide an hour"),
        ("step: 15min\n", "", '"step" is missing'),
        ("0 12 * * *", "noon", "line 12: .*not a cron line"),
        ("tomorrow", "soon", 'line 12: .*"soon" is not a duration'),
        ("tomorrow", "5min", "shorter than the site's step"),
        ("kind: demand", "kind: load", "line 9: series.home.kind: should be 'demand'"),
        ("  h*:", "  home:", 'line 10: "home" is given twice'),
        ("  home:", "\thome:", "line 9: not valid YAML"),
        ("step: ", "step:\u00a0", "Line 3 has a no-break space"),
        ("step:", "country: XX\nstep:", 'no holidays are known for "XX"'),
        ("step:", "latitude: 50\nstep:", "both latitude and longitude"),
        ("step:", "plan: {forecast: dayahead}\nstep:", 'Did you mean "day_ahead"'),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, SITE.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    assert load(tmp_path, SITE.replace("\n", "\r\n"), encoding).name == "Hof Müller"


def test_a_legacy_code_page_is_refused_with_the_remedy(tmp_path):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load(tmp_path, SITE, "cp1252")


def test_a_series_own_name_comes_before_a_glob(tmp_path):
    site = load(tmp_path, SITE)
    assert [site.settings_of(name).kind for name in ("home", "hut")] == ["demand", "solar"]
    assert site.settings_of("barn") is None


def test_norway_is_a_country_and_not_false(tmp_path):
    assert load(tmp_path, SITE + "country: NO\n").country == "NO"


def test_percentiles_add_to_the_standard_levels(tmp_path):
    levels = load(tmp_path, SITE.replace("tomorrow", "tomorrow, quantiles: percentiles")).levels("day_ahead")
    assert (len(levels), levels[:3]) == (101, (0.01, 0.02, 0.025))


def test_a_name_that_looks_like_a_number_stays_as_written(tmp_path):
    assert list(load(tmp_path, SITE.replace("h*:", "007:")).series) == ["home", "007"]
    assert load(tmp_path, re.sub(r"(?m)^name: .*", "name: 0123", SITE)).name == "0123"
