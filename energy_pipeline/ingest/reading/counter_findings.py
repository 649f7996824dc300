"""What happened to a counter, as findings that give the readings before and after."""

from collections import defaultdict
from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.ingest.reading.counters import CounterEvent, EventKind
from energy_pipeline.warehouse.findings import Finding

WARN_SECONDS = 14 * DAY_SECONDS  # nobody can undo an event, so its warning then becomes a notice
LISTED_SINGLY = 5  # of each kind that moves money: the newest events


class _Wording(NamedTuple):
    cause: str
    effect: str
    remedy: str = ""  # only for events that may have moved money, which are warnings while they are new


_UNKNOWN = "The difference is not counted as energy, and bills estimate the time between the two readings."
_WORDING: dict[EventKind, _Wording] = {
    "swap": _Wording(
        "jumped by far more than its meter could draw, which is taken for a meter swap",
        _UNKNOWN,
        "If the energy was real, set this series' capacity_kw in site.yaml to what it can draw.",
    ),
    "open_jump": _Wording(
        "jumped by far more than its meter could draw",
        "Nothing more is counted until later readings show whether it is energy, a spike or a swap.",
        "If the energy is real, set this series' capacity_kw in site.yaml to what it can draw.",
    ),
    "large_rise": _Wording(
        "rose by far more than ever before",
        "A new load could draw that much, so it is counted as energy and billed.",
        "If the meter was swapped, exclude the time between the two readings in the corrections file.",
    ),
    "catch_up": _Wording(
        "stood still and then caught up",
        "The rise is counted as energy, spread evenly over that time.",
        "If the meter was swapped, exclude the time between the two readings in the corrections file.",
    ),
    "unit_change": _Wording(
        "changed its unit by a factor of 1000",
        "The later readings are converted to the unit of the earlier ones.",
        "If the earlier ones have the wrong unit, give their file a source of its own, or correct that time.",
    ),
    "reset": _Wording("had a new meter or a reset", _UNKNOWN),
    "rollover": _Wording("had a rollover", "The rise across it is counted."),
    "dropout": _Wording("had a dropout", "The rise across it is spread evenly."),
    "spike": _Wording("had a spike", "The spike is left out, and the rise across it is spread evenly."),
}


def counter_findings(
    series: str, register: str, times: np.ndarray, kwh: np.ndarray, events: list[CounterEvent], zone: str
) -> list[Finding]:
    """A finding for each event that may have moved money, and one for each kind of the others."""

    def reading(i: int) -> str:
        value = f"{kwh[i]:,.3f}".rstrip("0").rstrip(".")
        return f"{value} kWh at {datetime.fromtimestamp(times[i], ZoneInfo(zone)):%Y-%m-%d %H:%M %Z}"

    def finding(event: CounterEvent, earlier: int) -> Finding:
        cause, effect, remedy = _WORDING[event.kind]
        # With sparse readings, an event is known only a long time after it happened.
        known = times[min(event.after + 1, len(times) - 1)]
        is_new = event.kind == "open_jump" or times[-1] - known < WARN_SECONDS
        since = datetime.fromtimestamp(times[event.before], UTC)
        return Finding(
            f"counter_{event.kind}",
            series,
            f'The counter of "{series}" {cause}: it read {reading(event.before)}, and {reading(event.after)}.'
            + (f" That has happened {earlier + 1:,} times." if earlier else ""),
            effect,
            remedy,
            "warning" if remedy and is_new else "notice",
            since,
            instance=f"{register} {since:%Y-%m-%dT%H:%M:%S}".strip() if remedy else register,
        )

    by_kind = defaultdict(list)
    for event in events:
        by_kind[event.kind].append(event)
    findings = []
    for kind, alike in by_kind.items():
        oldest, *newer = alike[-LISTED_SINGLY if _WORDING[kind].remedy else -1 :]
        findings += [finding(oldest, len(alike) - len(newer) - 1), *(finding(each, 0) for each in newer)]
    return findings
