"""Which columns of numbers are no energy: ids, times, codes, factors, money and other quantities."""

import re

import numpy as np

from energy_pipeline.ingest.inference.weather_columns import COMMON
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.numbers import is_blank, looks_like_number
from energy_pipeline.ingest.parsing.table import Table, distinct
from energy_pipeline.ingest.parsing.unit_names import is_price_unit
from energy_pipeline.ingest.parsing.vocabulary import Keywords

PRICE = Keywords("spot rrp lmp hinta cena", "price preis prijs prix precio prezzo preco pris\\b")
MONEY = Keywords(
    "eur gbp usd aud chf fee tax vat",
    "cost kost cout betrag bedrag montant importe\\b revenue erlos profit earning income saving",
)
FACTOR = Keywords("pf ct_ratio cos_?phi", "factor faktor facteur multipl konstante wandler coefficient")
LABEL = Keywords(
    "pas step duration dauer duur week weekday row line rate tariff tarif year month count version",
    "resolution interval_length",
)
OTHER_QUANTITY = Keywords(
    "soc u[123] i[123] amps? volts? current tension corriente courant",
    "voltage spannung spanning stromstarke frequen state_of_charge ladezustand co2 carbon percent prozent",
)
ENERGY = Keywords("power kw kwh strom stroom", "energ leistung vermogen puissance potencia potenza electri")
LEAST_ID = 1e7  # a whole number this large that does not change is an id, whatever its header says
BESIDE_A_CHARGE = 500  # beside powers in W that reach this, a column of up to 100 may be in %
MAINS = {"a voltage": ((215, 250), (112, 126)), "a frequency": ((49.7, 50.3), (59.7, 60.3))}


def filled_texts(table: Table, name: str) -> list[str]:
    """A sample of the cells that hold something."""
    texts = [text for text in table.sample(name) if not is_blank(text)]
    return texts or [text for text in distinct(table[name])[0][:200] if not is_blank(text)]


def holds_numbers(texts: list[str], *, has_unit: bool) -> bool:
    """Under a unit, one text that stands for "no value" may fill most of the column."""
    numbers = sum(map(looks_like_number, texts))
    others = {text for text in texts if not looks_like_number(text)}
    return numbers > len(texts) / 2 or (has_unit and numbers > 0 and len(others) == 1)


def is_named_as_energy(name: str) -> bool:
    return bool(ENERGY(name) or vocabulary.direction(name) or vocabulary.COUNTER(name))


def is_price(name: str) -> bool:
    return PRICE(name) or is_price_unit(name)


def role_by_name(table: Table, name: str, texts: list[str], *, has_unit: bool) -> str | None:
    """What a column of numbers is if it is no energy or weather, going by its header and a sample."""
    if vocabulary.REACTIVE(name):
        return "reactive or apparent power"
    if is_price(name):
        return "a price"
    if has_unit or name.lower() in COMMON:
        return None
    numbers = list(filter(looks_like_number, texts))
    whole = all(text.isdigit() for text in numbers)
    is_energy = is_named_as_energy(name)
    if whole and (min(map(len, numbers)) > 10 or (vocabulary.IDENTIFIER(name) and not is_energy)):
        return "an id"
    if whole and (_is_row_number(table, name) or (vocabulary.PERIOD(name) and not is_energy)):
        return "the number of a row or period"
    roles = {
        "another quantity than the power P": _symbol(name) not in ("p", None)
        and "p" in map(_symbol, table.columns),
        "money": MONEY(name),
        "a factor": FACTOR(name),
        "a status": vocabulary.STATUS(name),
        "a label": LABEL(name) and not (is_energy or vocabulary.TARIFF(name)),
        "another quantity": OTHER_QUANTITY(name) and not is_energy,
    }
    return next((role for role, fits in roles.items() if fits), None)


def role_by_values(name: str, values: np.ndarray, clock: np.ndarray, *, has_unit: bool) -> str | None:
    """The same from one channel's values, for a column that is not the only one left."""
    clock, values = clock[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < 3:
        return None
    lowest, highest, whole = values.min(), values.max(), (values == values.round()).all()
    if lowest > 1e8 and any(
        np.ptp(values / per_second - clock) <= 3600 < np.ptp(clock) for per_second in (1, 1e3)
    ):
        return "a time"
    if whole and lowest == highest >= LEAST_ID and not vocabulary.COUNTER(name):
        return "an id"
    if has_unit or is_named_as_energy(name):
        return None
    if whole and lowest == highest != 0:
        return f"a constant: always {lowest:,.0f}"
    if whole and (np.diff(values) == 1).all() and len(values) > 8:
        return "the number of a row or period"
    if whole and len(values) > 20 and 0 < highest < 10 and len(np.unique(values)) <= 3:
        return "a code"
    fitting = (
        role
        for role, ranges in MAINS.items()
        for low, high in ranges
        for scale in ((1, 10, 100) if whole else (1,))  # a controller may write tenths or hundredths
        if low * scale <= lowest and highest <= high * scale
    )
    return next(fitting, None) if len(values) > 8 else None


def is_charge(name: str, values: np.ndarray) -> bool:
    """Whether values, sorted by time, rise and fall in long runs of small steps through much of 0 to 100."""
    values = values[np.isfinite(values)]
    if is_named_as_energy(name) or len(values) < 24 or values.min() < 0 or values.max() > 100:
        return False
    changes = np.diff(values)
    signs = np.sign(changes[changes != 0])
    is_gradual = np.ptp(values) > 30 and np.abs(changes).max() < np.ptp(values) / 2
    return bool(is_gradual and np.ptp(signs) and (signs[1:] == signs[:-1]).mean() > 0.8)


def _symbol(name: str) -> str | None:
    """The letters of a header such as P_avg or Ba_max, as a turbine's controller writes them."""
    found = re.fullmatch(r"([a-z]{1,4}\d?) (avg|mean|min|max|std)", vocabulary.words(name))
    return found and found[1]


def _is_row_number(table: Table, name: str) -> bool:
    texts = table[name][:50].to_pylist()
    first = int(texts[0]) if re.fullmatch("[0-9]{1,9}", texts[0]) else 0
    return name == next(iter(table.columns)) and texts == [str(first + i) for i in range(len(texts))]
