"""The services that publish day-ahead prices, and what they call the bidding zones."""

import re
from typing import Literal

from energy_pipeline.errors import suggest

PriceService = Literal["energy-charts", "entsoe", "octopus"]
CURRENCIES: dict[PriceService, str] = {"energy-charts": "EUR", "entsoe": "EUR", "octopus": "GBP"}
OCTOPUS_REGIONS = "ABCDEFGHJKLMNP"
EIC_CODES = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "IT-North": "10Y1001A1001A73I",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}


def check_bidding_zone(service: PriceService, zone: str) -> str:
    """The zone as the service spells it. Energy-Charts has more zones than are listed, and judges those."""
    if service == "octopus":
        if zone.upper() not in set(OCTOPUS_REGIONS):
            raise ValueError(f'"{zone}" is not a region of Octopus. Give its letter, from A to P.')
        return zone.upper()
    spellings = {name.casefold(): name for name in EIC_CODES} | {"de": "DE-LU", "lu": "DE-LU"}
    if listed := spellings.get(zone.casefold().replace("_", "-")):
        return listed
    if not re.fullmatch(r"\d\dY[\w-]{13}" if service == "entsoe" else r"[A-Z]{2}[\w()-]*", zone, re.ASCII):
        other = " Or give its EIC code." * (service == "entsoe")
        raise ValueError(f'"{zone}" is not a bidding zone. {suggest(zone, EIC_CODES)}{other}')
    return zone
