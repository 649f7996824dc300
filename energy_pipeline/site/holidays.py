"""Public holidays of the site's country."""

from datetime import date
from functools import cache

import holidays


def check_country(code: str) -> str:
    try:
        holidays_in(code.upper(), 2020)
    except NotImplementedError:
        raise ValueError(f'no holidays are known for "{code}". Use an ISO code like DK or DE-BY.') from None
    return code.upper()


@cache
def holidays_in(country: str | None, year: int) -> frozenset[date]:
    """`country` is an ISO code with an optional subdivision, like DE-BY. With none there are no holidays."""
    if country is None:
        return frozenset()
    nation, _, region = country.partition("-")
    return frozenset(holidays.country_holidays(nation, subdiv=region or None, years=year))
