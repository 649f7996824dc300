"""What `read` and `init` make of columns and rows that are no plain energy."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from energy_pipeline.project import Project
from tests.ingest.drafting import counted, net_kwh, run

BERLIN = ("--timezone", "Europe/Berlin")
HOURS = pd.date_range("2024-05-06", periods=72, freq="h")
RANDOM = np.random.default_rng(5)
HOME, BARN = RANDOM.uniform(0.2, 2, (2, len(HOURS))).round(3)
ROOF = (
    (np.clip(5 - np.abs(HOURS.hour - 12), 0, None) * RANDOM.uniform(0.5, 1, len(HOURS))).to_numpy().round(3)
)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "m.csv"


def write(file, columns, times=HOURS, label="start"):
    pd.DataFrame(columns, times).round(3).to_csv(file, index_label=label)
    return file


def rows(*parts):
    """Each part is the cells before the value, and the values."""
    return "".join(
        f"{t},{cells}{v}\n" for cells, values in parts for t, v in zip(HOURS, values, strict=False)
    )


def read(file, *flags):
    """Each channel's kWh, and the messages."""
    result = run("read", file, "--json", *BERLIN, *flags)
    return {each["channel"]: each["total_kwh"] for each in json.loads(result.stdout)}, result.stderr


def init(file, *flags, input=""):
    return run("init", file.parent, *BERLIN, *flags, input=input)


@pytest.mark.parametrize(
    ("name", "values", "why"),
    [
        ("Gas", BARN, "gas, not electricity"),
        ("Ref", 28_123_456_789, "an id"),
        ("x", 44_000_123, "an id"),
        ("x", HOURS.as_unit("s").asi8 - 7200, "a time"),
        ("x", 40, "a constant: always 40"),
        ("x", RANDOM.normal(230, 2, 72), "a voltage"),
        ("x", 4990 + np.arange(72) * 7 % 20, "a frequency"),
        ("x", RANDOM.integers(0, 3, 72), "a code"),
        ("Wandlerfaktor", BARN, "a factor"),
        ("Kosten", HOME * 30, "money"),
        ("Spot (EUR/MWh)", BARN, "a price"),
    ],
)
def test_a_column_that_is_no_energy_is_left_out_with_its_reason(file, name, values, why):
    totals, said = read(write(file, {"use": HOME, name: values}), "--unit", "kWh")
    assert totals == approx({"use": HOME.sum()})
    assert f'"{name}": {why}' in said


def test_a_batterys_charge_is_told_from_a_small_appliance_by_how_it_moves(file):
    charge, fridge = 55 + 45 * np.sin(np.arange(72) * np.pi / 12), 80 * (np.arange(72) % 3 == 0)
    totals, said = read(write(file, {"load": 1000 * HOME, "x1": charge, "y": fridge + BARN}), "--unit", "W")
    assert totals == approx({"load": HOME.sum(), "y": (fridge + BARN).sum() / 1000}, abs=0.001)
    assert '"x1": a battery\'s charge' in said


def test_a_column_named_as_a_power_is_offered_watts_and_warns_of_an_energy_unit(file):
    write(file, {"home_power": 1000 * HOME})
    assert '--unit "W"' in run("read", file, *BERLIN).stderr
    assert "is named as a power, but is read as kWh" in read(file, "--unit", "kWh")[1]
    assert "named as a power" not in read(file, "--unit", "W")[1]


def test_records_that_omit_an_hour_or_a_minute_of_zero_are_read_whole(tmp_path):
    times = pd.date_range("2024-05-06", periods=len(HOME), freq="30min")
    records = [
        {"yr": t.year, "mon": t.month, "dom": t.day, "hr": t.hour, "min": t.minute, "kWh": kwh}
        for t, kwh in zip(times, HOME, strict=True)
    ]
    (file := tmp_path / "m.json").write_text(json.dumps([{k: v for k, v in r.items() if v} for r in records]))
    [channel] = json.loads(run("read", file, "--json", *BERLIN).stdout)
    assert (channel["intervals"], channel["total_kwh"]) == (len(HOME), approx(HOME.sum()))
    assert pd.Timestamp(channel["first_start"]) == pd.Timestamp("2024-05-05 22:00Z")


def test_a_heat_pump_is_electric_and_a_file_of_gas_is_refused(file):
    assert list(read(write(file, {"Heat pump kWh": HOME}))[0]) == ["Heat pump kWh"]
    file.write_text("Commodity,Natural gas\n\nstart,kWh\n" + rows(("", HOME)))
    assert "gas, not electricity" in run("read", file, *BERLIN).stderr


def test_a_text_for_no_data_is_a_gap(file):
    file.write_text("start,Import kWh,Export kWh\n" + rows(("1.5,", ["No consumption data"] * 70 + [2, 3])))
    totals, said = read(file)
    assert (totals, "Warning" in said) == ({"Import kWh": 108, "Export kWh": 5}, False)


def test_a_unit_that_changes_from_row_to_row_is_converted(file):
    file.write_text(
        "start,unit,value\n"
        + rows(("", [*(f"kWh,{v}" for v in HOME[:30]), *(f"Wh,{v * 1000:.0f}" for v in HOME[30:])]))
    )
    init(file)
    assert net_kwh(file.parent) == approx(HOME.sum())


@pytest.mark.parametrize("stamp", ["{day} 00:00:00", "{day} 23:59:00"])
def test_a_days_total_among_its_hours_is_not_counted(file, stamp):
    lines = rows(("", HOME)).splitlines(keepends=True)
    for day in (2, 1, 0):
        lines.insert(
            24 * day + 24, f"{stamp.format(day=HOURS[24 * day].date())},{HOME[24 * day :][:24].sum():.3f}\n"
        )
    file.write_text("start,kWh\n" + "".join(lines))
    totals, said = read(file)
    assert (totals, "totals of the other rows" in said) == (approx({"kWh": HOME.sum()}), True)


@pytest.mark.parametrize("marks", ["start", "end"])
def test_energy_in_the_skipped_hour_is_kept_with_a_warning(file, marks):
    quarters = pd.date_range("2024-03-31", periods=72, freq="15min") + pd.Timedelta("15min") * int(
        marks == "end"
    )
    totals, said = read(write(file, {"kWh": HOME}, quarters, marks))
    assert (totals, "clocks of Europe/Berlin skipped" in said) == (approx({"kWh": HOME.sum()}), True)


def test_a_power_that_is_filled_each_hour_lasts_an_hour_beside_quarters(file):
    quarters = pd.date_range("2024-05-06", periods=72, freq="15min")
    hourly = np.where(quarters.minute == 0, HOME.reshape(-1, 4).mean(axis=1).repeat(4), np.nan)
    totals, _ = read(write(file, {"a kW": hourly, "b kW": HOME}, quarters))
    assert totals == approx({"a kW": HOME.sum() / 4, "b kW": HOME.sum() / 4}, abs=0.01)


@pytest.mark.parametrize("by_turns", [False, True])
def test_repeated_times_with_other_values_are_blocks(file, by_turns):
    lines = rows(("", HOME), ("", ROOF)).splitlines(keepends=True)
    file.write_text("start,kWh\n" + "".join(sorted(lines, key=lambda line: line[:19]) if by_turns else lines))
    init(file)
    assert sorted(counted(file.parent).values()) == [
        ("demand", approx(HOME.sum())),
        ("solar", approx(ROOF.sum())),
    ]


def test_a_block_that_may_be_a_corrected_copy_is_asked_about(file):
    corrected = np.where(np.arange(72) % 2, HOME, BARN)
    file.write_text("start,kWh\n" + rows(("", HOME), ("", corrected)))
    refused = init(file)
    assert (refused.exit_code, "--leave-out 'kWh block 1'" in refused.stderr) == (1, True)
    init(file, input="yes\n")
    assert net_kwh(file.parent) == approx(corrected.sum())
    init(file, "--force", "--count", "kWh block 1")
    assert net_kwh(file.parent) == approx(HOME.sum() + corrected.sum())


@pytest.mark.parametrize(("shift", "first"), [(0, "2024-05-05T21:00:00Z"), (1, "2024-05-05T22:00:00Z")])
def test_a_counter_beside_its_amounts_shows_what_the_times_mark(file, shift, first):
    write(file, {"a kWh": HOME, "b kWh": 900 + np.cumsum(HOME) - shift * HOME}, label="time")
    assert json.loads(run("read", file, "--json", *BERLIN).stdout)[0]["first_start"] == first


@pytest.mark.parametrize(
    ("readings", "kwh"),
    [
        (np.floor(np.cumsum(HOME) / 8), np.floor(HOME.sum() / 8)),
        (4000 + np.cumsum(HOME - ROOF), (HOME - ROOF)[1:].sum()),
        ((370 + np.cumsum(HOME)) * np.where(np.arange(72) < 40, 1, 1000), HOME[1:].sum()),
    ],
    ids=["from zero in steps", "net", "from kWh to Wh"],
)
def test_a_counter_of_an_unusual_kind_gives_its_rise(file, readings, kwh):
    assert read(write(file, {"kWh": readings}))[0] == approx({"kWh": kwh}, abs=0.002)


def test_the_flag_settles_whether_energy_is_a_counter(file):
    steps = np.floor(np.cumsum(HOME) / 8)
    assert "--counter no" in read(write(file, {"kWh": steps}))[1]
    assert read(file, "--counter", "no")[0] == {"kWh": steps.sum()}


def test_samples_written_on_change_hold_until_the_next(file):
    seconds = np.cumsum(RANDOM.choice([7, 19, 31, 1500], 200))
    watts = RANDOM.integers(50, 3000, 200).astype(object)
    watts[100] = "unavailable"
    times = pd.to_datetime(1715000000 + seconds, unit="s", utc=True)
    pd.DataFrame({"entity_id": "sensor.p", "state": watts, "last_changed": times}).to_csv(file, index=False)
    init(file, "--unit", "W")
    watts[100] = 0
    assert net_kwh(file.parent) == approx(watts[:-1] @ np.diff(seconds) / 3.6e6)


def test_a_counter_written_on_change_stands_still_through_its_pauses(file):
    quarters = pd.date_range("2024-05-06", periods=288, freq="15min", tz="UTC")
    readings = pd.Series(500 + np.cumsum(np.repeat(ROOF, 4)), quarters).round(3).drop_duplicates()
    write(file, {"state": readings}, readings.index, "last_changed")
    init(file, "--unit", "kWh")
    assert list(counted(file.parent).values()) == [("solar", approx(4 * ROOF.sum()))]


def test_energy_that_is_also_given_in_cubic_metres_is_gas(file):
    file.write_text("start,unit,volume\n" + rows(("m³,", HOME), ("kWh,", HOME * 11.2)))
    assert "gas, which the file also gives by volume" in run("read", file, *BERLIN).stderr


def test_the_flag_for_a_unit_does_not_make_energy_of_a_turbines_other_signals(file):
    wind = 8 + 3 * np.sin(np.arange(72) / 5)
    init(
        write(file, {"Ba_avg": BARN, "P_avg": wind**3, "S_avg": wind**3 * 1.01, "Ws_avg": wind}),
        "--unit",
        "kW",
    )
    assert counted(file.parent) == {"wind": ("wind", approx((wind**3).sum()))}


def test_circuits_behind_the_mains_are_not_counted_again(file):
    init(
        write(
            file,
            {"Mains A (kWhs)": HOME, "Mains B (kWhs)": BARN, "Fridge (kWhs)": 0.3 * np.minimum(HOME, BARN)},
        )
    )
    assert net_kwh(file.parent) == approx(HOME.sum() + BARN.sum())


def test_leaving_a_channel_out_brings_back_the_one_that_it_displaced(file):
    init(write(file, {"x kWh": HOME, "y kWh": HOME * 0.9}), "--leave-out", "x kWh")
    assert net_kwh(file.parent) == approx(0.9 * HOME.sum(), abs=0.05)


def test_a_charger_that_runs_by_day_is_no_solar_plant(file):
    write(file, {"kW": 11.0 * (np.abs(HOURS.hour - 12) < 2)})
    assert "not as the sun does" in init(file).stderr
    assert counted(file.parent) == {"demand": ("demand", 99)}


def test_a_file_that_repeats_two_others_is_left_out(tmp_path):
    for name, kwh in {"home": HOME, "barn": BARN, "both": HOME + BARN}.items():
        write(tmp_path / f"{name}.csv", {"kWh": kwh})
    write(tmp_path / "days.csv", {"Wh": HOME.reshape(3, 24).sum(axis=1) * 1000}, HOURS[::24])
    said = init(tmp_path / "home.csv").stdout
    assert counted(tmp_path) == {
        "home": ("demand", approx(HOME.sum())),
        "barn": ("demand", approx(BARN.sum())),
    }
    assert f"home demand {HOME.sum() / 3:.1f} {HOME.max():.1f}" in " ".join(said.split())
    assert '"kWh" in both.csv: the sum of' in said


def test_a_long_file_gets_one_template_that_reads_next_months_meter(file):
    parts = [
        ("0012,Import,", HOME),
        ("0013,Import,", BARN),
        ("0013,Export,", ROOF),
        ("Total,Import,", HOME + BARN),
    ]
    file.write_text("start,Meter,Register,kWh\n" + rows(*parts))
    assert "energy-pipeline run" in init(file, "--no-forecasts").stdout
    assert not Project.open(file.parent).site.forecasts
    file.write_text(file.read_text() + rows(("0014,Import,", BARN / 2), ("0014,Export,", ROOF / 2)))
    assert counted(file.parent) == {
        "0012": ("demand", approx(HOME.sum())),
        "0013": ("demand", approx(BARN.sum())),
        "0014": ("demand", approx(BARN.sum() / 2)),
        "0013_export": ("solar", approx(ROOF.sum())),
        "0014_export": ("solar", approx(ROOF.sum() / 2)),
    }


@pytest.mark.parametrize(
    ("header", "cells", "holds"),
    [
        ("STATIONS_ID,MESS_DATUM,TT_TU", "77,{:%Y%m%d%H},15.5", "temperature, degC"),
        ("time,temperature", "{},288.5", "temperature, K"),
        ("time,Day-ahead price [EUR/MWh]", "{},81.5", "price"),
    ],
)
def test_weather_and_prices_are_shown_as_such(file, header, cells, holds):
    file.write_text("\n".join([header, *map(cells.format, HOURS), ""]))
    assert f"  {holds}  " in run("read", file, *BERLIN).stdout


def test_energy_without_a_unit_is_not_taken_for_a_file_of_prices(file):
    write(file, {"consumption": HOME, "unit price": BARN})
    assert 'nothing says what unit column "consumption" is in' in run("read", file, *BERLIN).stderr


@pytest.mark.parametrize(
    ("opening", "between", "closing"),
    [
        ("// exported today\n[", ",\n", "]"),
        ("```json\n[", ",", "]\n```\n"),
        ("# log\n", "\n", "\n"),
        ("", "\r", "\r"),
    ],
)
def test_json_is_read_around_remarks_and_with_any_line_ends(file, opening, between, closing):
    records = (json.dumps({"start": str(t), "kWh": kwh}) for t, kwh in zip(HOURS, HOME, strict=True))
    file.write_bytes((opening + between.join(records) + closing).encode())
    assert read(file) == (approx({"kWh": HOME.sum()}), "")


def test_a_stray_comma_in_json_is_not_taken_for_an_unfinished_file(file):
    file.write_text('[\n{"start": "2024-05-06 00:00", "kWh": 1},\n]')
    assert "not valid JSON" in run("read", file, *BERLIN).stderr


def test_a_draft_runs_although_one_word_fills_most_of_its_column(file):
    write(file, {"Load kWh": [*HOME[:30], *["off"] * 42], "Spare kWh": 0})
    assert '"off" was left out' in init(file).stderr
    assert net_kwh(file.parent) == approx(HOME[:30].sum())


def test_a_register_that_is_mostly_garbled_is_refused_beside_sound_ones(file):
    garbled = [*HOME[:20], *(f"{kwh}]{kwh}" for kwh in HOME[20:])]
    file.write_text("start,register,kWh\n" + rows(("import,", garbled), ("export,", ROOF), ("total,", BARN)))
    assert "is not a number, nor are most other values" in init(file).stderr
    assert not (file.parent / "site.yaml").exists()
