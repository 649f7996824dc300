"""Green Button, the North American format for usage data (NAESB REQ.21, ESPI): an Atom feed of readings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing.table import Table
from energy_pipeline.ingest.parsing.xml_tree import Element
from energy_pipeline.site.sources import Time

COLUMNS = ("meter", "commodity", "flow", "step", "start", "end", "value", "unit", "quality")
# The standard's codes.
UNITS = {
    "72": "Wh",
    "38": "W",
    "61": "VA",
    "63": "var",
    "71": "VAh",
    "73": "varh",
    "42": "m3",
    "169": "therms",
}
FLOWS = {"1": "import", "19": "export", "4": "net", "20": "total"}
SERVICES = {"1": "gas", "2": "water", "4": "heat"}
COMMODITIES = {"7": "gas", "8": "gas", "9": "water", "10": "water", "11": "water", "12": "heat"}
STATISTICS = {"8": "maximum", "9": "minimum"}
COUNTERS = ("1", "3")
ESTIMATES = ("8", "9", "12", "15")


@dataclass(frozen=True)
class Entry:
    """One resource of the feed, with the addresses that tie it to the others."""

    content: Element
    own: str
    up: str
    related: frozenset[str]

    def holds(self, other: "Entry") -> bool:
        is_below = bool(self.own) and (other.own or other.up).startswith(f"{self.own}/")
        return is_below or other.up in self.related or other.own in self.related


def read_green_button(name: str, document: Element) -> Table:
    """A row for each reading. Times are epoch seconds, and values have their power of ten applied."""
    points, meter_readings, types, blocks = (
        list(_entries(document, tag))
        for tag in ("usagepoint", "meterreading", "readingtype", "intervalblock")
    )
    rows: list[tuple[str, ...]] = []
    lines = []
    for block in blocks:
        meter_reading = next((each for each in meter_readings if each.holds(block)), block)
        kind = _linked(name, block, [each for each in types if meter_reading.holds(each)] or types)
        point = _linked(name, block, [each for each in points if each.holds(meter_reading)] or points)
        meter = point.own.rpartition("/")[2] or str(points.index(point) + 1 if points else 1)
        labels, unit = (meter, *_labels(point.content, kind.content)), kind.content.text_of("uom")
        power = _whole(kind.content.text_of("poweroftenmultiplier"))
        for reading in block.content.all("intervalreading"):
            start, length = reading.text_of("start"), _whole(reading.text_of("duration"))
            end = str(_whole(start) + length) if length else ""
            quality = "estimated" if reading.text_of("quality") in ESTIMATES else ""
            value = _scaled(reading.text_of("value"), power)
            rows.append((*labels, start, end, value, UNITS.get(unit, unit and "other unit"), quality))
            lines.append(reading.line)
    if not rows:
        raise InputError(
            f"{name}: XML, but with no Green Button readings, and no other XML is read. Export it as CSV."
        )
    columns = zip(COLUMNS, zip(*rows, strict=True), strict=True)
    return Table(
        name,
        {title: pa.chunked_array([cells], pa.string()) for title, cells in columns},
        np.array(lines, np.int32),
        time=Time(column=("start",), until=("end",), marks="start"),
    )


def _entries(document: Element, tag: str) -> Iterator[Entry]:
    for entry in list(document.all("entry")) or [document]:
        if contents := list(entry.all(tag)):
            links = [
                (e.attributes.get("rel"), e.attributes.get("href", "").rstrip("/")) for e in entry.all("link")
            ]
            related = frozenset(address for role, address in links if role == "related" and address)
            for content in contents:
                yield Entry(content, dict(links).get("self", ""), dict(links).get("up", ""), related)


def _linked(name: str, block: Entry, options: list[Entry]) -> Entry:
    """The only option. Raises InputError for several that differ: a guess may turn export into import."""
    if len({_codes(option.content) for option in options}) > 1:
        raise InputError(
            f"{name}, line {block.content.line}: no link says which {options[0].content.tag} these readings "
            "belong to. Export one meter and direction at a time, or as CSV."
        )
    return options[0] if options else Entry(Element("", 0, {}), "", "", frozenset())


def _codes(element: Element) -> tuple:
    return element.tag, element.text, tuple(map(_codes, element.children))


def _labels(point: Element, kind: Element) -> tuple[str, str, str]:
    """The commodity, the flow and the step."""
    service = next((category.text_of("kind") for category in point.all("servicecategory")), "")
    commodity = SERVICES.get(service) or COMMODITIES.get(kind.text_of("commodity"), "electricity")
    words = (
        FLOWS.get(kind.text_of("flowdirection"), "import"),
        "counter" * (kind.text_of("accumulationbehaviour") in COUNTERS),
        STATISTICS.get(kind.text_of("dataqualifier")),
    )
    length = _whole(kind.text_of("intervallength"))
    return commodity, " ".join(filter(None, words)), f"{length // 60}min" if length else ""


def _whole(text: str) -> int:
    return int(text) if re.fullmatch(r"-?[0-9]{1,15}", text) else 0


def _scaled(text: str, power: int) -> str:
    if not (power and re.fullmatch(r"-?[0-9]{1,20}(\.[0-9]*)?", text)):
        return text
    return f"{Decimal(text).scaleb(power):f}" if abs(power) <= 12 else f"{text} times 10^{power}"
