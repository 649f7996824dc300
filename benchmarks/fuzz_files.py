"""Feeds the readers damaged files. Each must give a sound result or a clear error, with no crash or hang.

python -m benchmarks.fuzz_files [--minutes 10] [--seed 0] [--keep DIR]
"""

import argparse
import io
import random
import re
import signal
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.discovery.counting import count_once
from energy_pipeline.ingest.discovery.draft import SiteDetails, SiteDraft
from energy_pipeline.ingest.discovery.file_summary import inspect_file
from energy_pipeline.ingest.discovery.meters import find_meters
from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.ingest.reading.channels import counters_to_intervals
from energy_pipeline.ingest.reading.reader import read_file
from energy_pipeline.limits import UNPACKING_ERRORS
from energy_pipeline.site.loading import load_site
from energy_pipeline.site.sources import Source
from tests.ingest.layouts import made_up_export
from tests.ingest.shapes import CONTAINERS, NEM12, SHAPES, zipped

HANG_CPU_SECONDS = 10
LAYOUTS = 150
ZONES = ("Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "UTC")
TOKENS = (
    *(
        "",
        " ",
        '"',
        "'",
        ",",
        ";",
        "\t",
        "\n",
        "\r",
        "\0",
        "{x}",
        "#",
        "-",
        "-1",
        "0",
        "1e308",
        "1e-320",
        "nan",
        "inf",
    ),
    *(
        "9" * 30,
        "9999-12-31 23:59",
        "0000-00-00",
        "1970-01-01",
        "2024-03-31 02:30",
        "2024-10-27 02:30",
        "24:00",
    ),
    *("25:61", "+99:00", "1.234,5", "1,234", "²", "٣", "é", "kWh", "MW", "Total", "400,0,999,E", "x" * 5000),
    *(
        "[",
        "]",
        "{",
        "}",
        "[]",
        "{}",
        "null",
        "true",
        "[" * 50,
        "\\ud800",
        "<a>",
        "</a>",
        "&x;",
        "<!DOCTYPE a>",
    ),
)
MINIMAL_SOURCE = Source.model_validate({"files": "x", "values": [{"column": "kWh", "series": "{file}"}]})


def is_sound_archive(data: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return bool(archive.namelist()) and archive.testzip() is None
    except UNPACKING_ERRORS:
        return False


def damage(data: bytes, rng: random.Random) -> bytes:
    if data.startswith(b"PK") and is_sound_archive(data) and rng.random() < 0.8:
        archive = zipfile.ZipFile(io.BytesIO(data))  # damage a member, so that the checksums stay valid
        members = {name: archive.read(name) for name in archive.namelist()}
        largest = max(members, key=lambda name: len(members[name]))
        return zipped(members | {largest: damage(members[largest], rng)})
    lines = data.splitlines(keepends=True) or [b""]
    line, at = (
        min(rng.randrange(len(lines)), rng.choice((0, 1, 3, 999, 999))),
        rng.randrange(len(data) + 1),
    )
    token = rng.choice(TOKENS).encode()
    match rng.randrange(9):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + rng.randbytes(4) + data[at + 4 :]
        case 2:
            return data[:at] + token + data[at + rng.randrange(20) :]
        case 3:
            return data.replace(data[at : at + rng.randint(1, 3)] or b",", token[:30])
        case 4:
            lines = lines[: rng.randint(1, 6)]
        case 5:
            del lines[line : line + rng.choice((1, 2, 50))]
        case 6:
            lines[line:] = rng.choices(lines, k=rng.choice((2, 30)))
        case _:
            for row in rng.choice(([line], range(line, len(lines)))):
                cells = re.split(rb"([,;\t\n:<>])" if data[:1] in b"[{<" else rb"([,;\t\n])", lines[row])
                cells[2 * (at % (len(cells) // 2 + 1))] = token[:100]
                lines[row] = b"".join(cells)
    return b"".join(lines)


def check(path: Path, rng: random.Random) -> None:
    """Runs on a file what `read`, `init` and ingestion do, and checks the result."""
    zone = rng.choice(ZONES)
    if rng.random() < 0.1:
        read_file(path, path.name, MINIMAL_SOURCE, zone, 900)
    file_summary = inspect_file(path, path.name, Hints(timezone=zone, unit=rng.choice((None, None, "kWh"))))
    [meter] = find_meters({path.name: file_summary})
    counts = [count_once(meter.summaries, zone, meter.name)]
    draft = SiteDraft(path.parent, SiteDetails("Fuzz", zone), [meter], counts, {})
    (path.parent / "site.yaml").write_text(draft.text(), encoding="utf-8")
    try:
        parsed_files = [
            read_file(path, path.name, source, zone, 900) for source in load_site(path.parent).readings
        ]
    except InputError as error:
        raise AssertionError(f"the drafted site.yaml does not run: {error}") from None
    for channel in counters_to_intervals([channel for parsed in parsed_files for channel in parsed.channels])[
        0
    ]:
        assert np.isfinite(channel.rows.to_numpy(float)).all(), "a value or time is not finite"
        assert (channel.rows["end"] >= channel.rows["start"]).all(), "an interval ends before it starts"


def hung(*_: object) -> None:
    raise AssertionError("hang")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for one file of each kind of failure")
    options = parser.parse_args()
    seeds = [
        *(text.encode() for text in (*SHAPES.values(), NEM12, NEM12)),
        *CONTAINERS.values(),
        *CONTAINERS.values(),
        *(made_up_export(seed).content for seed in range(LAYOUTS)),
    ]
    rng, ends = random.Random(options.seed), time.monotonic() + 60 * options.minutes
    outcomes: Counter[str] = Counter()
    failures: set[str] = set()
    signal.signal(signal.SIGVTALRM, hung)
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < ends:
            data = rng.choice(seeds)
            for _ in range(rng.choice((1, 1, 2, 4))):
                data = damage(data, rng)
            (path := Path(folder) / "export.csv").write_bytes(data)
            signal.setitimer(signal.ITIMER_VIRTUAL, HANG_CPU_SECONDS)
            try:
                check(path, rng)
                outcomes["read"] += 1
            except InputError:
                outcomes["refused"] += 1
            except Exception as error:
                outcomes["failed"] += 1
                own = [
                    f for f in traceback.extract_tb(error.__traceback__) if "site-packages" not in f.filename
                ]
                if (place := f"{Path(own[-1].filename).name}-{own[-1].lineno}") not in failures:
                    failures.add(place)
                    print(f"{place}: {error!r:.300}", flush=True)
                    if options.keep:
                        options.keep.mkdir(parents=True, exist_ok=True)
                        (options.keep / place).write_bytes(data)
    print(f"{outcomes.total():,} files in {time.process_time():.0f} s of CPU: {dict(outcomes)}")
    print(f"no crash and no hang: {'NOT met' if failures else 'met'}")


if __name__ == "__main__":
    main()
