"""What is amiss in the community's settings, judged against the meters that have readings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta
from fnmatch import fnmatchcase
from zoneinfo import ZoneInfo

from energy_pipeline.errors import suggest
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.community import Community, Term
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import Finding, listed

Spans = Mapping[str, tuple[datetime, datetime]]  # by meter, the starts of its first and last interval
HANDOVER = timedelta(days=2)  # a meter may well be read for this long after its member has left


def meter_findings(site: Site, community: Community, terms: list[Term], spans: Spans) -> Iterator[Finding]:
    """Members' meters with no readings, and meters with readings that no one is billed for."""
    zone, held = ZoneInfo(site.timezone), defaultdict(list)
    for term in sorted(terms, key=lambda term: term.first_day):
        for name in term.series:
            held[name].append(term)
    ends = {name: last.astimezone(zone).date() for name, (_, last) in spans.items()}
    unbilled = [name for name in spans if not any(fnmatchcase(name, glob) for glob in community.not_billed)]
    spare = [name for name in unbilled if name not in held and not _is_covered(site, name)]
    for name in held.keys() - spans.keys():
        if (term := held[name][0]).first_day <= max(ends.values(), default=date.min):
            hint = f" {suggest(name, spare)}" if spare else ""
            yield Finding(
                "meter_without_readings",
                name,
                f'The meter "{name}" of {term.member} has no readings.',
                f"{term.member} is not billed for it.",
                f"Add its file, or check its name under  community.members:{hint}",
            )
    for name in spare:
        yield Finding(
            "meter_without_member",
            name,
            f'The meter "{name}" has readings, but is in no membership.',
            "Its energy is neither shared nor billed.",
            "Add it to a member's  series:  or, if that is meant, list it under  community.not_billed:",
            since=spans[name][0],
        )
    for name in held.keys() & set(unbilled):
        last = max((term for term in held[name] if term.first_day <= ends[name]), key=_end, default=None)
        if last and last.last_day < ends[name] - HANDOVER:
            yield Finding(
                "meter_without_member",
                name,
                f'The meter "{name}" has values after {last.last_day}, its last day with {last.member}.',
                "Its energy since then is neither shared nor billed.",
                "If someone has taken it over, give them a membership with  from:",
                "notice",
                midnight(last.last_day + timedelta(days=1), site.timezone),
            )


def days_without_keys(community: Community, terms: list[Term], days: list[date]) -> list[date]:
    """Those of `days` on which there are members and the rule is static, but every key is 0."""
    spans = {(term.first_day, term.last_day, bool(term.key)) for term in terms}
    return [
        day
        for day in days
        if community.rule_on(day) == "static"
        and {keyed for first, last, keyed in spans if first <= day <= last} == {False}
    ]


def key_findings(site: Site, community: Community, terms: list[Term], today: date) -> Iterator[Finding]:
    if days_without_keys(community, terms, [today]):
        ended = [term.last_day for term in terms if term.key and term.last_day < today]
        yield Finding(
            "no_keys",
            "community",
            "Sharing is static, and every member's key is 0.",
            "Nothing is shared: all surplus is exported, and all demand is billed at the import price.",
            "Give the members keys, or use  sharing: pro_rata",
            since=midnight(max(ended) + timedelta(days=1), site.timezone) if ended else None,
        )


def file_findings(community: Community) -> Iterator[Finding]:
    if community.file and community.ignored_columns:
        columns = listed([f'"{text}"' for text in community.ignored_columns])
        yield Finding(
            "members_columns_ignored",
            community.file,
            f"These columns of {community.file} are not read: {columns}.",
            remedy="If one is meant to count, give it a name from the manual.",
            severity="notice",
        )


def tariff_findings(db: Connection, site: Site) -> Iterator[Finding]:
    if site.currency is None:
        cause, effect = "site.yaml has no tariff.", "Statements show energy and no amounts."
        yield Finding("no_tariff", "tariff", cause, effect, "To bill, add  tariff:", "notice")
        return
    if not site.buy_lines:
        cause, effect = (
            "The tariff has no community price.",
            "Shared energy is priced halfway between import and export.",
        )
        yield Finding(
            "no_community_price", "tariff", cause, effect, "To choose one, set  community:  in it.", "notice"
        )
    query = "select currency, max(billed_in) from closed_statements group by all order by 2"
    closed = dict(db.execute(query).fetchall())
    for currency in closed.keys() - {site.currency}:
        yield Finding(
            "currency_changed",
            "tariff",
            f"The currency is now {site.currency}, but months up to {closed[currency]:%Y-%m} were "
            f"closed in {currency}.",
            "They stay as they were billed, and get no corrections.",
            f"If that was not meant, set  currency: {currency}  again.",
            "warning" if closed[currency] == max(closed.values()) else "notice",
            instance=currency,
        )


def _end(term: Term) -> date:
    return term.last_day


def _is_covered(site: Site, name: str) -> bool:
    """Whether a meter needs no member of its own."""
    return bool(site.metering.outer(name)) or name in site.state_series or name in site.metering.device_meters
