"""The days on which a meter is billed. Outside them, nobody misses its readings."""

from collections import defaultdict
from datetime import date

from energy_pipeline.site.settings import Site

Memberships = dict[str, list[tuple[date, date]]]


def memberships_of(site: Site) -> Memberships:
    """By meter, the first and last local day of each membership that it is in."""
    days = defaultdict(list)
    for held in site.community.members.values() if site.community else ():
        for membership in held:
            for name in membership.series:
                days[name].append((membership.first_day, membership.last_day))
    return dict(days)


def is_expected(memberships: Memberships, name: str, first: date, last: date | None = None) -> bool:
    """False for a member's meter that is in no membership on any day from `first` through `last`."""
    spans = memberships.get(name)
    return not spans or any(start <= (last or first) and first <= end for start, end in spans)
