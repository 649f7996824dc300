"""The same three days of half-hours in many shapes of export. The fuzzer starts from these too."""

import gzip
import io
import zipfile
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd

ZONE = "Europe/Berlin"
HALF = timedelta(minutes=30)
STARTS = pd.date_range("2024-03-04", periods=144, freq=HALF, tz=ZONE)
KWH = np.random.default_rng(1).integers(50, 900, len(STARTS)) / 1000
READINGS = (5000 + np.cumsum(KWH) - KWH).round(3)
DAYS = list(zip(STARTS[::48], KWH.reshape(3, 48), strict=True))


def rows(header, row, footer="", order=1):
    lines = [row(start, start + HALF, kwh) for start, kwh in zip(STARTS, KWH, strict=True)]
    return "\n".join([header, *lines[::order], footer])


def comma(number):
    return f"{number:.3f}".replace(".", ",")


def period(start):
    return start.hour * 2 + start.minute // 30 + 1


def wide(first, slot, day, separator=","):
    header = separator.join([first, *(slot(start) for start in STARTS[:48])])
    return "\n".join([header, *(separator.join([day(start), *map(str, kwh)]) for start, kwh in DAYS), ""])


def counter(header, row):
    times, readings = [*STARTS, STARTS[-1] + HALF], [*READINGS, READINGS[-1] + KWH[-1]]
    return "\n".join([header, *map(row, times, readings), ""])


SHAPES = {
    "start and end with offsets, value first": rows(
        "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End",
        lambda s, e, k: f"{k}, {k * 24:.2f}, {s.isoformat()}, {e.isoformat()}",
    ),
    "UTC in the header": rows(
        "timestamp (UTC),energyConsumption (kWh)", lambda s, e, k: f"{s.tz_convert('UTC'):%Y-%m-%d %H:%M},{k}"
    ),
    "unit in a register's name, newest first": rows(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        lambda s, e, k: (
            f"10012345678,000000012345,{2 * k:.3f},Active Import Interval (kW),{e:%d-%m-%Y %H:%M}\n"
            f"10012345678,000000012345,0.000,Active Export Interval (kW),{e:%d-%m-%Y %H:%M}"
        ),
        order=-1,
    ),
    "account details above, ends a minute early": rows(
        'Name,A CUSTOMER\nAddress,"1 MAIN ST, TOWN"\nAccount Number,1234567890\nService,Service 1\n\n'
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        lambda s, e, k: f"Electric usage,{s:%Y-%m-%d,%H:%M},{e - timedelta(minutes=1):%H:%M},{k},kWh,$0.05,",
    ),
    "a revision date, one date for both times": rows(
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,FLOW",
        lambda s, e, k: (
            f"'1044372000000,{s:%m/%d/%Y},{s + timedelta(1):%m/%d/%Y} 07:12:44,"
            f"{s:%H:%M},{e:%H:%M},{k},A,Consumption"
        ),
    ),
    "unit in the metadata, AM and PM": rows(
        '"Total Usage: 5.495",,,,\n"UOM: kWh",,,,\n,,,,\n'
        '"Meter Number","Date","Start Time","Duration","Consumed"',
        lambda s, e, k: f'"0000001","{s.month}/{s.day}/{s.year}",{s:%I:%M:%S %p},"30","{k}"',
    ),
    "a range in one cell": rows(
        "Energy consumption time period,Usage (Real energy in kilowatt-hours),Reading quality",
        lambda s, e, k: f'"{s:%Y-%m-%d %H:%M:%S} to {e:%Y-%m-%d %H:%M:%S}","{k}",""',
    ),
    "a range of clock times": rows(
        "Datum;Zeitraum;Verbrauch in kWh", lambda s, e, k: f"{s:%d.%m.%y};{s:%H:%M} - {e:%H:%M};{comma(k)}"
    ),
    "numbered periods": rows(
        "MPAN,Settlement Date,Settlement Period,kWh",
        lambda s, e, k: f"1200012345678,{s:%d/%m/%Y},{period(s)},{k}",
    ),
    "24:00": rows(
        "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion",
        lambda s, e, k: (
            f"ES0021000000000000AA;{s:%Y/%m/%d};{f'{e:%H:%M}'.replace('00:00', '24:00')};{comma(k)};R"
        ),
    ),
    "a day that closes with 00:00 of its own date": rows(
        "Date,Time,kWh", lambda s, e, k: f"{s:%d/%m/%Y},{e:%H:%M},{k}"
    ),
    "a register's name in several spellings": rows(
        "Start,Register,kWh",
        lambda s, e, k: (
            f"{s:%F %R},{'IMPORT' if period(s) == 9 else 'Import'},{k}\n"
            f"{s:%F %R},Export{'.' * (s == STARTS[5])},0"
        ),
    ),
    "hours and minutes as one number": rows(
        "Date,Time,Wh", lambda s, e, k: f"{s:%Y%m%d},{int(f'{s:%H%M}')},{k * 1000:.0f}"
    ),
    "a column for each part of the date": rows(
        "Year,Month,Day,Hour,Minute,Load (kW)",
        lambda s, e, k: f"{s.year},{s.month},{s.day},{s.hour},{s.minute},{2 * k}",
    ),
    "the report's period on every row": rows(
        "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Unité;Horodate;Valeur;Nature;Pas;Indice",
        lambda s, e, k: (
            f"19000000000001;2024-03-04 00:00:00;2024-03-07 00:00:00;PA;W;"
            f"{e:%Y-%m-%d %H:%M:%S};{k * 2000:.0f};B;PT30M;0"
        ),
    ),
    "French start and end": rows(
        "Début;Fin;Valeur (en Kw)",
        lambda s, e, k: f"{s:%d/%m/%Y %H:%M:%S};{e:%d/%m/%Y %H:%M:%S};{comma(2 * k)}",
    ),
    "Danish, with a unit column": rows(
        "MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet;Type",
        lambda s, e, k: (
            f"571313100000000001;{s:%d-%m-%Y %H:%M:%S};{e:%d-%m-%Y %H:%M:%S};{comma(k)};KWH;Målt;Tidsserie"
        ),
    ),
    "points in the time": rows(
        "Alkuaika;Kulutus kWh", lambda s, e, k: f"{s.day}.{s.month}.{s:%Y %H.%M};{comma(k)}"
    ),
    "month names": rows(
        "Zeit\tEnergie [kWh]", lambda s, e, k: f"Mo., {s.day}. März {s:%Y %H:%M} Uhr\t{comma(k)}"
    ),
    "American month names": rows("Time,kWh", lambda s, e, k: f'"{s:%b} {s.day}, {s:%Y, %I:%M %p}",{k}'),
    "time before date": rows("Time,kWh", lambda s, e, k: f"{s:%H:%M %d/%m/%Y},{k}"),
    "a totals row and a spaced offset": rows(
        "Date/Time,Energy Produced (Wh)",
        lambda s, e, k: f"{s:%Y-%m-%d %H:%M:%S %z},{k * 1000:.0f}",
        footer=f'Total,"{KWH.sum() * 1000:,.0f}"',
    ),
    "a row of units": rows(
        "Datum und Uhrzeit;Energie | Wechselrichter;Spannung\n[dd.MM.yyyy HH:mm];[Wh];[V]",
        lambda s, e, k: f"{s:%d.%m.%Y %H:%M};{k * 1000:.0f};231,4",
    ),
    "thousands beside hundreds": rows(
        "Time,Power (W)", lambda s, e, k: f'{s:%Y-%m-%d %H:%M},"{k * 2000:,.0f}"'
    ),
    "units in the cells": rows("Time,Usage", lambda s, e, k: f"{s:%Y-%m-%d %H:%M},{k} kWh"),
    "epoch milliseconds": rows("ts,power_w", lambda s, e, k: f"{s.timestamp() * 1000:.0f},{k * 2000:.0f}"),
    "spreadsheet day numbers": rows(
        "Date,kWh", lambda s, e, k: f"{45355 + (s - STARTS[0]) / timedelta(1):.6f},{k}"
    ),
    "tariffs in rows, both always there": rows(
        "Datum van;Register;Verbruik (kWh)",
        lambda s, e, k: (
            f"{s:%d-%m-%Y %H:%M};Afname Dag;{comma(k * (s.hour > 6))}\n"
            f"{s:%d-%m-%Y %H:%M};Afname Nacht;{comma(k * (s.hour <= 6))}"
        ),
    ),
    "tariffs in columns": rows(
        "Beginn;Bezug HT (kWh);Bezug NT (kWh)",
        lambda s, e, k: f"{s:%d.%m.%Y %H:%M};{comma(k) * (s.hour > 6)};{comma(k) * (s.hour <= 6)}",
    ),
    "daily totals among the rows": rows(
        "BeginDate;EndDate;Unit;Value",
        lambda s, e, k: (
            f"{s:%F %T};{e:%F %T};kWh;{comma(k)}"
            + f"\n{s:%F %T};{s + timedelta(1):%F %T};kWh;22,5" * (period(s) == 1)
        ),
    ),
    "joined downloads with their headers": rows(
        "Time,kWh", lambda s, e, k: "Time,kWh\n" * (period(s) == 7) + f"{s:%Y-%m-%d %H:%M},{k}"
    ),
    "reactive energy beside it": rows(
        "Start,Channel,Value,UOM", lambda s, e, k: f"{s:%F %R},Q1,0.5,kVArh\n{s:%F %R},E1,{k},kWh"
    ),
    "a counter": counter("Ablesezeitpunkt;Zählerstand (kWh)", lambda t, r: f"{t:%d.%m.%Y %H:%M};{comma(r)}"),
    "a counter with thousands": counter("Time,Import Wh", lambda t, r: f'{t:%F %R},"{r * 1000:,.0f}"'),
    "counters for two tariffs": counter(
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W",
        lambda t, r: f"{t:%F %R},{min(r, 5030):.3f},{max(r, 5030):.3f},12.5,7.25,{r * 1000 % 977:.0f}",
    ),
    "wide, with ranges": wide(
        "NMI,CON/GEN,DATE,UOM,ESTIMATED?",
        lambda s: f"{s:%H:%M} - {s + HALF:%H:%M}",
        lambda d: f"6001,Consumption,{d:%d/%b/%Y},KWH,N",
    ),
    "a column for each day": "\n".join(
        ["kWh", ",".join(["Time", *(f"{day:%F}" for day, _ in DAYS)])]
        + [",".join([f"{start:%R}", *map(str, KWH[i::48])]) for i, start in enumerate(STARTS[:48])]
    ),
    "wide, without a header": "kWh\n\n" + "".join(f"1200,{d:%F},{','.join(map(str, k))}\n" for d, k in DAYS),
    "a block for each day": rows(
        "Energy usage",
        lambda s, e, k: (
            f"\nData for {s:%F}\nPeriod,Usage (kWh),Quality\n" * (period(s) == 1)
            + f"{s:%F %T}\u00a0to {e:%F %T},{k},"
        ),
    ),
    "a header of groups": rows(
        ",Import,,Export,\nTime,kWh,kvarh,kWh,kvarh", lambda s, e, k: f"{s:%F %R},{k},1,0,1"
    ),
    "wide, with ends": wide("Date,Total kWh", lambda s: f"{s + HALF:%H:%M}", lambda d: f"{d:%d/%m/%Y},22.5"),
    "wide, with numbers": wide("Site;Date", lambda s: f"kWh_{period(s)}", lambda d: f"School;{d:%F}", ";"),
    "wide, with AM and PM": wide(
        "Usage in kWh\nDate", lambda s: f"{s:%I:%M %p}".lstrip("0"), lambda d: f"{d:%m/%d/%Y}"
    ),
}
PLAIN = rows("Start,Verbrauch Büro (kWh)", lambda s, e, k: f"{s:%F %R},{k}")


def zipped(members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as out:
        for name, text in members.items():
            out.writestr(name, text)
    return archive.getvalue()


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes on this export"])
    sheet = book.create_sheet("Data")
    for row in (["Load profile"], [], ["Date", "Time", "kWh"]):
        sheet.append(row)
    for start, kwh in zip(STARTS, KWH, strict=True):
        sheet.append([start.date(), start.time(), kwh])
    book.save(saved := io.BytesIO())
    return saved.getvalue()


HEAD, *LINES = PLAIN.splitlines(keepends=True)
CONTAINERS = {
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-le"),
    "Windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": PLAIN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(PLAIN.encode()),
    "zip of two downloads": zipped(
        {"b.csv": HEAD + "".join(LINES[:100]), "a.csv": HEAD + "".join(LINES[60:]), "__MACOSX/._a.csv": "\0"}
    ),
    "Excel": workbook(),
    "Parquet": pd.DataFrame({"start": STARTS, "energy_kwh": KWH}).to_parquet(),
}


NEM12 = (
    "100,NEM12,202401030000,A,B\n200,6001,E1Q1,E1,E1,N1,123,WH,30,\n"
    f"300,20240101{',500' * 48},V,,,20240102000000,\n400,1,44,A,,\n400,45,46,S14,,\n400,47,48,N,,\n"
    f"200,6001,E1Q1,Q1,Q1,N1,123,KVARH,30,\n300,20240101{',9' * 48},A,,,20240102000000,\n900\n"
)
