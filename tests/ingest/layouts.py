"""Exports in random combinations of cut, words, units, clutter and layout. The fuzzer uses them too."""

import io
import json
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd

from tests.ingest.buildings import WORDS, ZONE, cuts

FLOWS = {"import": 1, "export": 19, "net": 4}  # Green Button's codes


class Export(NamedTuple):
    about: str
    content: bytes
    net_kwh: float
    gross_kwh: float


class Column(NamedTuple):
    key: str
    label: str
    unit: str
    values: pd.Series  # on the starts of its intervals

    @property
    def header(self):
        return f"{self.label} ({self.unit})" if self.unit else self.label


def made_up_export(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    first = pd.Timestamp(pick("2024-05-06", "2024-03-29", "2024-10-25"))
    end = first + pd.Timedelta(days=pick(3, 5))
    times = pd.date_range(first, end, freq=pick("15min", "30min", "1h"), tz=ZONE, inclusive="left")
    name, cut = pick(*cuts(rng, times).items())
    layout, language = pick(*LAYOUTS), rng.integers(4)
    if layout is green_button and not cut.channels.keys() <= FLOWS.keys():
        layout = wide
    measure = pick("kWh", "kWh", "Wh", "kW", "W", "counter", "counter from zero")
    measure = "Wh" if layout is green_button else "kW" if name == "a turbine" else measure
    is_turned = measure in ("kWh", "kW") and rng.random() < 0.3
    columns = []
    for key, kwh in cut.channels.items():
        sign = -1 if is_turned and key in ("export", "solar") else 1
        label = WORDS[key][language] if key in WORDS else key
        is_net = kwh.min() < -1e-9 and measure == "counter from zero"
        columns.append(_measured(key, label, pd.Series(sign * kwh, times), "counter" if is_net else measure))
    extra = pick(None, None, "gas", "hours", "counter", "totals", "clutter")
    extra = None if name == "tariffs" and extra in ("hours", "counter") else extra
    main = pd.Series(next(iter(cut.channels.values())), times)
    if extra == "gas":
        columns.append(
            Column("gas", "Gas", pick("kWh", "m³"), pd.Series(rng.uniform(0, 2, len(times)).round(3), times))
        )
    elif extra == "hours" and layout is not green_button:
        hourly = main.tz_convert("UTC").resample("h").sum().tz_convert(ZONE)
        columns.append(_measured("again", f"{columns[0].label} hourly", hourly, "kWh"))
    elif extra == "counter" and layout is not green_button:
        columns.append(_measured("again", f"{columns[0].label} reading", main, "counter"))
    elif extra == "clutter" and layout in (wide, merged_unit, json_lines, json_columns):
        clutter = {"Ref": 28_123_456_789, "Factor": 40, "ts": times.as_unit("s").asi8, "Cost": main * 30}
        clutter["U"] = rng.normal(230, 2, len(times))
        columns += [
            Column(label, label, "", pd.Series(values, times).round(2)) for label, values in clutter.items()
        ]
    columns = [columns[i] for i in rng.permutation(len(columns))]
    has_totals = extra == "totals" and measure in ("kWh", "Wh") and layout in (wide, long, stacked)
    columns = [_with_day_totals(column) for column in columns] if has_totals else columns
    about = f"{name}, {layout.__name__}, {measure}, {extra}, language {language}, {times.freqstr}, {first:%b}"
    content = layout(columns)
    gross = max(np.abs(kwh).sum() for kwh in cut.channels.values())
    return Export(about, content if isinstance(content, bytes) else content.encode(), cut.net_kwh, gross)


def _measured(key, label, kwh, measure):
    step = kwh.index[1] - kwh.index[0]
    if "counter" in measure:
        readings = np.r_[0, kwh.cumsum()] + (0 if "zero" in measure else 7000)
        return Column(key, label, "kWh", pd.Series(readings, [*kwh.index, kwh.index[-1] + step]).round(3))
    factor = (1 if "h" in measure else pd.Timedelta("1h") / step) * (1 if "k" in measure else 1000)
    return Column(key, label, measure, (kwh * factor).round(4) + 0.0)


def _with_day_totals(column):
    days = column.values.groupby(column.values.index.normalize()).sum().round(3)
    return column._replace(values=pd.concat([days, column.values]).sort_index(kind="stable"))


def _stamp(time):
    return f"{time:%Y-%m-%d %H:%M}"


def _frame(columns):
    if len({len(column.values) for column in columns}) == 1:
        return pd.DataFrame({c.header: c.values.to_numpy() for c in columns}, columns[0].values.index)
    return pd.concat({column.header: column.values for column in columns}, axis=1, sort=True)


def wide(columns):
    return _frame(columns).rename(index=_stamp).to_csv(index_label="Start", na_rep="-")


def long(columns):
    rows = [(time, c.label, value, c.unit) for c in columns for time, value in c.values.items()]
    rows.sort(key=lambda row: row[0])
    return "Start;Register;Value;Unit\n" + "".join(f"{_stamp(t)};{a};{v:.4f};{u}\n" for t, a, v, u in rows)


def stacked(columns):
    return "\n".join(
        f"{c.label}\nStart,Value ({c.unit})\n" + "".join(f"{_stamp(t)},{v}\n" for t, v in c.values.items())
        for c in columns
    )


def below_each_other(columns):
    return "\n".join(wide([column]) for column in columns)


def side_by_side(columns):
    tables = [wide([column]).splitlines() for column in columns]
    rows = range(max(map(len, tables)))
    return "".join(",,".join(table[i] if i < len(table) else "," for table in tables) + "\n" for i in rows)


def merged_unit(columns):
    """A workbook in which neighbours with the same unit share one cell for it."""
    columns = sorted(columns, key=lambda column: column.unit, reverse=True)
    book = openpyxl.Workbook()
    book.active.append(["", *(column.unit for column in columns)])
    book.active.append(["Start", *(column.label for column in columns)])
    for unit in {column.unit for column in columns}:
        places = [i + 2 for i, column in enumerate(columns) if column.unit == unit]
        book.active.merge_cells(start_row=1, end_row=1, start_column=places[0], end_column=places[-1])
    for time, row in _frame(columns).iterrows():
        book.active.append([time.tz_localize(None), *(None if np.isnan(value) else value for value in row)])
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def json_nested(columns):
    def records(column):
        return [{"from": time.isoformat(), "value": value} for time, value in column.values.items()]

    meters = [
        {"type": c.label, "unit": c.unit, "count": len(c.values), "values": records(c)} for c in columns
    ]
    return json.dumps({"status": "ok", "data": {"channels": meters}}, indent=1)


def json_columns(columns):
    frame = _frame(columns).set_axis([column.label for column in columns], axis=1)
    lists = {"start": [time.isoformat() for time in frame.index]}
    lists |= frame.astype(object).where(frame.notna(), None).to_dict("list")
    return json.dumps({"units": {c.label: c.unit for c in columns if c.unit}, "series": lists})


def json_lines(columns):
    rows = _frame(columns).iterrows()
    return "".join(
        json.dumps({"start": time.isoformat(), "meter": row.dropna().to_dict()}) + "\n" for time, row in rows
    )


def green_button(columns):
    def entry(own, content, *related):
        links = [("self", own), ("up", own.rpartition("/")[0]), *(("related", each) for each in related)]
        links = "".join(f'<link rel="{role}" href="{address}"/>' for role, address in links)
        return f"<entry>{links}<content>{content}</content></entry>\n"

    entries = []
    for number, column in enumerate(columns):
        is_gas = column.key == "gas"
        point, seconds = f"UsagePoint/{int(is_gas)}", column.values.index.as_unit("s").asi8
        reading = f"{point}/MeterReading/{number}"
        codes = {
            "flowDirection": FLOWS.get(column.key, 1),
            "powerOfTenMultiplier": -3,
            "uom": 169 if is_gas else 72,
        }
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>{seconds[1] - seconds[0]}</duration>"
            f"<start>{start}</start></timePeriod><value>{value * 1000:.0f}</value></IntervalReading>\n"
            for start, value in zip(seconds, column.values, strict=True)
        )
        codes = "".join(f"<espi:{tag}>{code}</espi:{tag}>" for tag, code in codes.items())
        entries += [
            entry(
                point,
                f"<UsagePoint><ServiceCategory><kind>{int(is_gas)}</kind></ServiceCategory></UsagePoint>",
            ),
            entry(reading, "<MeterReading/>", f"{reading}/IntervalBlock", f"ReadingType/{number}"),
            entry(f"{reading}/IntervalBlock/1", f"<IntervalBlock>{readings}</IntervalBlock>"),
        ]
        entries.insert(0, entry(f"ReadingType/{number}", f"<espi:ReadingType>{codes}</espi:ReadingType>"))
    return f'<?xml version="1.0"?>\n<feed xmlns:espi="http://naesb.org/espi">\n{"".join(entries)}</feed>\n'


LAYOUTS = (
    *(wide, wide, long, long, stacked, below_each_other, side_by_side, merged_unit),
    *(json_nested, json_columns, json_lines, green_button, green_button),
)
