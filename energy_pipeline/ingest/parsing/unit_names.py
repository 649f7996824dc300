"""Recognises the name of a unit in a header or label."""

import re

from energy_pipeline.site.units import SPELLINGS

UNSUPPORTED_UNIT = "foreign"  # a unit that is recognised but cannot be read, such as kvarh or EUR
ELECTRIC = re.compile(
    r"(?<![a-z/])(kilo|mega|[km])?[ -]?(?:w|watts?)[ ·/-]?(hs?|hours?|stunden?|uur|heures?)?"
    r"(?![a-z]| ?/ ?[mk][2²w])"
)
WEATHER = re.compile(
    r"(?<![a-z])(w/m[2²]|m/s|km/h|°c|°f|degc|degf|hpa|mbar|(?<=[(\[])(?:°|deg|k|pa|mm|%)(?=[)\]]))"
)
OTHER = re.compile(
    r"(?<![a-z])([km]?va(rh?|h)?|m[3³]|therms?|[hcm]cf|gal|gallons|[gm]j|hz|ohm|kwp|rpm|other unit)(?![a-z])"
    r"|[(\[](k?v|m?a|p|ct|l|s|min|kg|km|eur|gbp|usd|chf)[)\]]|[€$£%]"
)
GLUED = re.compile(r"(?<=[a-z]{3})(?=(?:kwh?|mwh)(?![a-z]))")  # as in UsageKwh
PRICE = re.compile(r"(/|(?<![a-z])per[ _]?) ?[km]w")


def is_price_unit(text: str) -> bool:
    return bool(PRICE.search(text[:300].lower()))


def find_unit(text: str) -> str | None:
    """The unit that a header or label names: a key of UNITS, UNSUPPORTED_UNIT, or None."""
    text = text[:300]
    lower = re.sub(r"(?<=[A-Za-z]{3})(?=[kKM]Wh?\b|(?<![kKM])Wh?\b)", " ", text).lower().replace("℃", "°c")
    lower = GLUED.sub(" ", lower)
    if found := WEATHER.search(lower):
        return SPELLINGS[found[1]].name
    if PRICE.search(lower):
        return UNSUPPORTED_UNIT
    if electric := ELECTRIC.findall(lower):
        prefix, hours = electric[-1]  # in "DC Watt (kW)" the last counts
        # A lone small w may be a word, as it is in Polish.
        if prefix or hours or lower == "w" or re.search(r"(?i:watt|[(\[_]w\b)|W\b", text):
            return {"k": "k", "m": "M"}.get(prefix[:1], "") + "W" + "h" * bool(hours)
    return UNSUPPORTED_UNIT if OTHER.search(lower) else None
