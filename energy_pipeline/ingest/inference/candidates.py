"""Gives each column of numbers, for each register, a quantity and a unit, or a reason to leave it out."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from energy_pipeline.ingest.inference import roles, units
from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.ingest.inference.registers import ChannelRows
from energy_pipeline.ingest.inference.weather_columns import in_usual_unit, named_weather, station_codes
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.numbers import looks_like_number, read_numbers
from energy_pipeline.ingest.parsing.table import LeftOut, Table, distinct, sample
from energy_pipeline.ingest.parsing.unit_names import UNSUPPORTED_UNIT
from energy_pipeline.site.units import UNITS, units_of

NO_UNIT, OTHER_UNIT = "no unit is stated", "a unit that is no power or energy"
GAS_KWH_PER_M3 = (8.5, 13)
MAX_TWINS = 20
SHORT_LABEL_WORDS = 4  # a longer text, such as an address or a company's name, is no label
ABOUT_THE_COMMODITY = vocabulary.Keywords("type art service utility sparte medium", "commodit")


@dataclass
class Candidate:
    """One column's rows of one register."""

    column: str
    selection: ChannelRows
    label: str
    context: tuple[str, ...]  # what else the file says of it, the nearest first
    quantity: str = "power"
    unit: str | None = None
    scale: float = 1.0
    is_unit_stated: bool = False  # by the column itself
    varies_in_unit: bool = False
    amounts: str | None = None  # of a counter, the column that has its rises
    # Of the first register, in the file's order:
    values: np.ndarray = field(default_factory=lambda: np.empty(0))
    clock: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def is_energy(self) -> bool:
        return self.quantity == "power" and UNITS[self.unit or ""].energy

    @cached_property
    def order(self) -> np.ndarray:
        return np.argsort(self.clock, kind="stable")


class Sorter:
    """Sorts a table's columns into `candidates` and `left_out`."""

    def __init__(self, table: Table, names: list[str], clock: np.ndarray, hints: Hints) -> None:
        self.table, self.clock, self.hints = table, clock, hints
        self.left_out: list[LeftOut] = list(table.left_out)
        self.warnings: list[str] = []
        self.numbers = cache(lambda name: read_numbers(table, name, hints.decimal).values)
        self.unit_columns, self.codes = units.unit_columns(table), station_codes(table)
        self.stated: dict[str, str | None] = {}  # by column of numbers
        self.prices: list[str] = []
        self.texts: list[str] = []  # the other columns that hold something
        for name in names:
            self._sort(name)
        self._override_unit()

    def _sort(self, name: str) -> None:
        texts, unit = roles.filled_texts(self.table, name), units.stated_unit(self.table, name)
        if not roles.holds_numbers(texts, has_unit=bool(unit)):
            self.texts += [name] * bool(texts)
            if unit in units_of("power") and name not in self.unit_columns:
                self.left_out.append(LeftOut(name, "it holds no numbers"))
        elif role := roles.role_by_name(self.table, name, texts, has_unit=unit in UNITS):
            self.prices += [name] * roles.is_price(name)
            self.left_out.append(LeftOut(name, role))
        else:
            self.stated[name] = unit

    def _override_unit(self) -> None:
        """--unit overrides the one unit that all columns name, unless others name a flow and no unit."""
        electric = {name: unit for name, unit in self.stated.items() if unit in units_of("power")}
        unitless = (name for name, unit in self.stated.items() if not unit)
        self.is_hint_spent = bool(
            self.hints.unit
            and len(set(electric.values())) == 1
            and not any(map(vocabulary.direction, unitless))
        )
        if self.is_hint_spent:
            self.warnings += [
                f'{self.table.name}: column "{name}" says {unit}, but is read as {self.hints.unit}, '
                "as you asked."
                for name, unit in electric.items()
                if unit != self.hints.unit
            ]
            self.stated |= dict.fromkeys(electric, self.hints.unit)

    def candidates(self, chosen: list[ChannelRows]) -> list[Candidate]:
        found, others = [], []
        for selection in chosen:
            constants = tuple(self._constant_texts(selection))
            for name in self.stated:
                candidate = self._candidate(name, selection, constants, alone=len(self.stated) == 1)
                if why := self._measure(candidate):
                    self.left_out.append(LeftOut(candidate.label, why, is_doubt=why == NO_UNIT))
                    others += [candidate] * (why == OTHER_UNIT)
                else:
                    found.append(candidate)
        found = self._without_other_roles(self._without_gas(found, others))
        self._warn_of_hint(found)
        lacks_unit = any(e.why == NO_UNIT and vocabulary.direction(e.what) for e in self.left_out)
        if self.prices and not (lacks_unit or any(each.quantity == "power" for each in found)):
            self.left_out = [each for each in self.left_out if each.what not in self.prices]
            for selection, name in itertools.product(chosen, self.prices):
                found.append(self._candidate(name, selection, (), alone=False))
                found[-1].quantity = "price"
        return found

    def _candidate(
        self, name: str, selection: ChannelRows, constants: tuple[str, ...], *, alone: bool
    ) -> Candidate:
        label = selection.label if alone and selection.label else f"{selection.label} {name}".strip()
        label = f"{self.table.title} {label}".strip()
        headers = [*self.table.spans.get(name, []), *reversed(self.table.labels.get(name, []))]
        return Candidate(name, selection, label, (name, *headers, *constants, *self._metadata))

    def _constant_texts(self, selection: ChannelRows) -> Iterator[str]:
        for name in self.texts:
            cells = (
                self.table[name]
                if isinstance(selection.rows, slice)
                else self.table[name].take(selection.rows)
            )
            texts = distinct(cells)[0] if len(set(sample(cells, 5))) == 1 else []
            if len(texts) == 1 and len(texts[0].split()) <= SHORT_LABEL_WORDS and not vocabulary.STATUS(name):
                yield texts[0]

    @cached_property
    def _metadata(self) -> list[str]:
        """The table's own name, and what stands above its header, if that names one flow or commodity."""
        rows = [row for row in self.table.above if row[: len(self.table.columns)] != list(self.table.columns)]
        cells = [cell for row in rows for cell in row if cell and not looks_like_number(cell)]
        flows = [cell for cell in cells if vocabulary.direction(cell)]
        named = {name for cell in flows for name, meaning in vocabulary.DIRECTIONS.items() if meaning(cell)}
        is_clear = len(named) == 1 or named == {"solar", "generation"}
        about = [" ".join(row) for row in rows if ABOUT_THE_COMMODITY(" ".join(row)) or _is_lone_label(row)]
        return [self.table.sheet or "", *flows[-1:] * is_clear, *about]

    def _measure(self, candidate: Candidate) -> str | None:
        """Sets its quantity, unit and values, or returns why it is left out."""
        name, label, rows = candidate.column, candidate.label, candidate.selection.first_register
        if other := _commodity([label, *candidate.context]):
            return f"{other}, not electricity"
        if vocabulary.REACTIVE(label):
            return "reactive or apparent power"
        unit, candidate.is_unit_stated = self.stated[name], bool(self.stated[name])
        if not unit and (self.codes is not None or named_weather(label)):
            unit = (
                units.implied_unit(self.table, name, rows, self.unit_columns) if self.unit_columns else None
            )
            if not unit:
                return self._as_weather(candidate)
        unit = unit or self._implied_unit(candidate)
        if unit not in UNITS:
            return OTHER_UNIT if unit else NO_UNIT
        quantities = ["power", *(each for each, meaning in vocabulary.WEATHER.items() if meaning(label))]
        # Their units leave no doubt.
        quantities += ["temperature", "irradiance", "wind_speed"] * (unit != "K")
        if (quantity := next((each for each in quantities if unit in units_of(each)), None)) is None:
            return f"another quantity, in {unit}"
        candidate.quantity, candidate.unit = quantity, unit
        candidate.values, candidate.clock = self.numbers(name)[rows], self.clock[rows]
        if (
            not candidate.is_unit_stated
            and (factors := units.row_factors(self.table, name, rows, self.unit_columns)) is not None
        ):
            candidate.values, candidate.varies_in_unit = candidate.values * factors, True
        return None

    def _implied_unit(self, candidate: Candidate) -> str | None:
        name, rows = candidate.column, candidate.selection.rows
        if merged := units.merged_unit(self.table, name):
            return merged
        if self.is_hint_spent:
            return None
        is_alone = set(self.stated.values()).isdisjoint(units_of("power"))
        implied = (
            units.implied_unit(self.table, name, rows, self.unit_columns)
            if self.unit_columns or is_alone
            else None
        )
        is_other = implied == UNSUPPORTED_UNIT or (implied in UNITS and implied not in units_of("power"))
        if (
            not (implied or is_other)
            and roles.OTHER_QUANTITY(candidate.label)
            and not roles.ENERGY(candidate.label)
        ):
            return UNSUPPORTED_UNIT
        return implied if is_other else self.hints.unit or implied

    def _as_weather(self, candidate: Candidate) -> str | None:
        found = self.codes.get(candidate.column.lower()) if self.codes else None
        quantity = None if found else named_weather(candidate.label)
        if quantity and (
            found := in_usual_unit(quantity, self.numbers(candidate.column)[candidate.selection.rows])
        ):
            self.warnings.append(
                f'{self.table.name}: "{candidate.label}" has no unit, and is read as {found.unit}.'
            )
        if not found:
            return "weather in no known unit"
        candidate.quantity, candidate.unit, candidate.scale = found
        return None

    def _without_gas(self, found: list[Candidate], others: list[Candidate]) -> list[Candidate]:
        """Energy is gas if rows in another unit are the same in cubic metres."""
        for other, each in itertools.product(others[:MAX_TWINS], found[:MAX_TWINS]):
            rows = other.selection.first_register
            if (
                each.is_energy
                and each.column == other.column
                and np.array_equal(each.clock, self.clock[rows])
            ):
                kwh, volume = each.values * UNITS[each.unit or ""].factor, self.numbers(other.column)[rows]
                low, high = (np.nansum(volume) * ratio for ratio in GAS_KWH_PER_M3)
                misses = np.nansum(np.abs(kwh * np.nansum(volume) - volume * np.nansum(kwh)))
                if low < np.nansum(kwh) < high and misses < 0.05 * np.nansum(kwh) * np.nansum(volume):
                    self.left_out.append(LeftOut(each.label, "gas, which the file also gives by volume"))
                    found = [kept for kept in found if kept is not each]
        return found

    def _warn_of_hint(self, found: list[Candidate]) -> None:
        """--unit may not fit a power, nor be meant for other columns beside some named as energy."""
        open_ones = [e for e in found if e.quantity == "power" and not e.is_unit_stated and self.hints.unit]
        hinted = [each.column for each in open_ones]
        powers = [
            text for each in open_ones for text in (each.label, *each.context) if vocabulary.POWER(text)
        ]
        if powers and UNITS[self.hints.unit or ""].energy:
            self.warnings.append(
                f'{self.table.name}: "{powers[0]}" is named as a power, but is read as {self.hints.unit}. '
                "If it is a power, give  --unit W  or  --unit kW"
            )
        unnamed = [name for name in dict.fromkeys(hinted) if not roles.is_named_as_energy(name)]
        if 0 < len(unnamed) < len(set(hinted)):
            names = ", ".join(f'"{name}"' for name in unnamed[:6])
            self.warnings.append(
                f"{self.table.name}: {names} is read as {self.hints.unit} too. Check that it is energy."
            )

    def _without_other_roles(self, found: list[Candidate]) -> list[Candidate]:
        """A table's only column of power or energy is taken at its word."""
        power = [each for each in found if each.quantity == "power"]
        reasons = {
            id(each): why
            for each in power
            if (
                why := roles.role_by_values(each.label, each.values, each.clock, has_unit=each.is_unit_stated)
            )
        }
        if any((np.abs(each.values) > roles.BESIDE_A_CHARGE).any() for each in power):
            reasons |= {
                id(each): "a battery's charge: it moves slowly between 0 and 100"
                for each in power
                if not each.is_unit_stated and roles.is_charge(each.label, each.values[each.order])
            }
        if len(reasons) == len(power) or len({each.column for each in power}) == 1:
            reasons = {key: why for key, why in reasons.items() if why in ("an id", "a time")}
        self.left_out += [LeftOut(each.label, reasons[id(each)]) for each in found if id(each) in reasons]
        return [each for each in found if id(each) not in reasons]


def _is_lone_label(row: list[str]) -> bool:
    """A title such as "Gas" or "Gas usage", and not a company's name."""
    [text] = texts if len(texts := list(filter(None, row))) == 1 else [""]
    return len(text.split()) == 1 or (len(text.split()) <= 3 and bool(vocabulary.direction(text)))


def _commodity(texts: list[str]) -> str | None:
    """The nearest text that names any commodity decides."""
    for text in texts:
        if (other := vocabulary.commodity(text)) or vocabulary.is_electric(text):
            return other
    return None
