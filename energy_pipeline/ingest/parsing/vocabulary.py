"""What headers and labels mean in the common European languages. Patterns are in lower case, unaccented."""

import re
from functools import lru_cache

from energy_pipeline.ingest.parsing.table import fold


@lru_cache(maxsize=20_000)
def words(text: str) -> str:
    """The text as lower-case words: "energyConsumption_T1" gives "energy consumption t1"."""
    apart = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])", " ", text[:300])
    return " ".join(re.findall(r"\d+(?:\.\d+)+|[^\W_]+|(?<=\ba)[+-]|[+-](?=a\b)", fold(apart)))


class Keywords:
    """Tests whether a label contains one of some keywords.

    `whole` lists patterns that must match a whole word, and `stems` those that may match inside a compound
    word. Both are separated by spaces; an underscore stands for a space within a pattern.
    """

    def __init__(self, whole: str = "", stems: str = "") -> None:
        patterns = [rf"(?<!\S)(?:{'|'.join(whole.split())})(?!\S)"] * bool(whole) + stems.split()
        self.pattern = re.compile("|".join(patterns).replace("_", " "))

    def __call__(self, text: str) -> bool:
        return bool(self.pattern.search(words(text)))

    def removed_from(self, text: str) -> str:
        return " ".join(self.pattern.sub("", words(text)).split())


START = Keywords(
    "from von ab van vanaf de du desde da dal dalle fra fran od alates",
    "start begin debut inicio inizio alku anfang poczat",
)
END = Keywords(
    "end ends ending ended finished stop stopped to until till "
    "bis tot fin fine fim hasta ate alle til do au he",
    r"\bend(e\b|date|time|datum|zeit|uhr) ende\b eind slut loppu koniec final",
)
TIME = Keywords(
    "t ts dt utc ora ore hora heure uur tid dia day tag jour dag data",
    "time date datum zeit tijd fecha giorno horodat stamp epoch unix aika czas dato",
)
PERIOD = Keywords(
    "h hr he hh sp ora ore uur time tid tunti zeit tijd",
    "hour hora heure stunde period interval godzin timme slot quart",
)
CALENDAR = (
    Keywords("year yr yyyy jahr jaar annee ano anno ar rok vuosi"),
    Keywords("month mo mon monat maand mois mes mese maned manad miesiac"),
    Keywords("day dy dd dom tag dag jour dia giorno dzien"),
    Keywords("hour hr hh stunde uur heure hora ora godzina"),
    Keywords("minute min minuut minuto minuta"),
)
POWER = Keywords("", "power leistung vermogen puissance potencia potenza")
TOTAL = Keywords(
    "sum som suma soma somma somme avg mean min max", "total totaal summe gesamt average razem yhteensa"
)
STATUS = Keywords(
    "flag estado stato etat laatu",
    "status qualit kvalit kwalit calidad qualidade estim valid metodo method obtencion ersatzwert",
)
ESTIMATED = Keywords(
    r"e s f est [esf]\d\d l2 l3", "estim geschat schatz ersatz stimat substit interpol arvio szacow beregn"
)
YES = Keywords("y yes true 1 x ja oui si sim")
IDENTIFIER = Keywords(
    "id no nr num number code serial ean nmi mpan mprn cups pod prm cpe esiid meter contador compteur zahler",
    r"nummer zahlpunkt account tunnus (zone|meter|site|plant|device|station|punkts?)id\b",
)
REGISTER = Keywords("register registro registre channel kanal canal suffix sensor entity", "obis")
NO_DATA = Keywords(
    "missing fehlt manquant ontbreekt puuttuu saknas mangler k_a n_v n_d",
    r"^(no|not|keine?|nicht|geen|niet|pas_de|non|sin|sem|ei|inge[nt]|brak)_.*"
    "(dat[aeo]|dado|danych|value|wert|gegevens|donnee|tieto|avail|verfug|beschik|dispon|reading)",
)
REACTIVE = Keywords(
    "", r"reac?ti[vf] \breact\b \baprt\b reattiv blind apparent schein induk?c?ti [ck]apa[cz]itiv \bk?varh?\b"
)
COUNTER = Keywords(
    "stand index lifetime today daily",
    "zahlerstand zaehlerstand meterstand tellerstand "
    "counter [ck]umul acumul meter_read malerstand matarstall",
)
TARIFF = Keywords(
    r"day night dag nacht jour nuit tag dia noche giorno notte (off_?|on_?|mid_?)?peak shoulder normal "
    r"normaal dal piek high low hoog laag ht nt hp hc (heures_)?(pleines|creuses) punta llano valle ponta "
    r"cheias? vazio (hoch|nieder|normaal|laag|hoog|dal)tarie?f "
    r"[tf][1-4] (low|high|normal|day|night)_(tariff?|rate) (tariff?|tarief|rate)_?[1-4] [12]\.8\.[1-4]"
)
GRID = Keywords("", r"import bezug offtake afname grid netz purchas prelev soutir \b1\.8\.\d")
ELECTRICITY = Keywords("el power strom stroom luz sahko", "ele[ckt]+ri")
# A heat pump, a water heater and a gas engine are electric.
MACHINE = Keywords("", "pump pomp bomba heater boiler chauffe kraft engine turbin motor plant generat")
COMMODITIES = {
    "gas": Keywords("gas gaz gass kaasu therms?", r"erdgas aardgas \bgas(ver|zahl|meter|stand)"),
    "water": Keywords(
        "water wasser eau agua acqua vesi vatten", r"\b(kalt|trink)?wa(ss|t)er(ver|zahl|meter)"
    ),
    "heat": Keywords(
        "heat warme warmte chaleur", r"district_heat (fern|nah)warme stadswarmte kaukolampo fj[ae]r[rn]varme"
    ),
}
# In the order in which they are tried: "solar export" is an export, "self consumption of PV" is demand.
DIRECTIONS = {
    "export": Keywords(
        r"a- -_a b\d 2\.8\.\d sold received ret myynti",
        "export inje[ck] einspeis teruglever feed_?in return immess vertid exceden surplus oddan to_grid "
        "uberschuss ylijaama",
    ),
    "demand": Keywords(
        r"a\+ \+_a e\d 1\.8\.\d use used load demand home",
        "consum consom verbrauch verbruik bezug import offtake afname usage forbru kulutus pob[oi]r "
        "prelev soutir levering",
    ),
    "solar": Keywords("pv zon", "solar solaire photovolt fotovolt sonne"),
    "generation": Keywords("", "produ[ckz] genera erzeug ertrag yield opwek opbrengst tuotanto"),
}
WEATHER = {
    "wind_direction": Keywords("", "wind_?dir windricht direction_du_vent"),
    "wind_speed": Keywords("", "wind vent viento vind"),
    "temperature": Keywords("", "temp lampotila"),
    "irradiance": Keywords("ghi", "irradia radia strahlung straling rayonnement solar"),
    "humidity": Keywords("rh", "humid feucht vocht umidit humedad"),
    "cloud_cover": Keywords("", "cloud bewolk nebul nubos"),
    "pressure": Keywords("", "press druck druk presion"),
}


def names_ids(label: str) -> bool:
    """Whether a header says only that its column holds ids, as "Meter no." does and "Meter date" does not."""
    return IDENTIFIER(label) and not IDENTIFIER.removed_from(label)


@lru_cache(maxsize=20_000)
def commodity(text: str) -> str | None:
    """What a label names in place of electricity: "gas", "water", "heat" or None."""
    found = next((name for name, meaning in COMMODITIES.items() if meaning(text)), None)
    return None if not found or is_electric(text) else found


@lru_cache(maxsize=20_000)  # each column of a table asks about the same titles
def is_electric(text: str) -> bool:
    """Whether a label names electricity, or a machine that runs on it."""
    return ELECTRICITY(text) or MACHINE(text)


def direction(text: str) -> str | None:
    """The flow that a label names: "export", "demand", "solar", "generation" or None."""
    return next((name for name, meaning in DIRECTIONS.items() if meaning(text)), None)
