"""Judges which stretches of a series' rows make its life, and which lie astray before or after it.

The verdict depends only on the rows that are there, so a stray counts as soon as more rows prove it true.
Times are epoch seconds.
"""

import itertools
import statistics
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS

GAP = 7 * DAY_SECONDS  # a longer one ends a stretch
SHORT_OUTAGE = 14 * DAY_SECONDS  # after which two rows prove that a meter is back
PROOF = 25 * HOUR_SECONDS  # after a longer gap, a stretch must last more than one daily file does,
PROOF_SHARE = 0.01  # and this share of the gap,
LONGEST_PROOFS = 27 * DAY_SECONDS, 8 * DAY_SECONDS  # up to this much before the main stretch, and after it
YEAR = 365 * DAY_SECONDS
RESET_GAP = 10 * YEAR
SPARSE_GAPS = 6  # sparse readings may lie this many of their usual distances apart
TIMELY_WITHIN = 2 * DAY_SECONDS
# What speaks for a stretch: nothing, a row that arrived soon after its time, or the source's settings.
DOUBTED, TIMELY, TRUSTED = range(3)


class Stretch(NamedTuple):
    first_start: int
    last_start: int
    last_end: int
    trust: int = DOUBTED

    @property
    def span(self) -> int:
        return self.last_start - self.first_start

    def distance(self, other: "Stretch") -> int:
        return max(self.first_start - other.last_end, other.first_start - self.last_end)

    def meets(self, other: "Stretch | None") -> bool:
        return (
            other is not None
            and self.first_start <= other.last_start
            and other.first_start <= self.last_start
        )

    def joined(self, other: "Stretch") -> "Stretch":
        return Stretch(min(self.first_start, other.first_start), *map(max, self[1:], other[1:]))


def stretches_of(starts: np.ndarray, ends: np.ndarray) -> list[Stretch]:
    """The stretches of rows in any order. An instant counts as one second long."""
    if not len(starts):
        return []
    if (starts[1:] < starts[:-1]).any():
        order = np.argsort(starts)
        starts, ends = starts[order], ends[order]
    reached = np.maximum.accumulate(ends)
    firsts = [0, *(np.flatnonzero(starts[1:] - reached[:-1] > GAP) + 1).tolist(), len(starts)]
    return [
        Stretch(int(starts[first]), int(starts[end - 1]), int(max(reached[end - 1], starts[end - 1] + 1)))
        for first, end in itertools.pairwise(firsts)
    ]


def merged(stretches: Iterable[Stretch], gap: float = GAP) -> list[Stretch]:
    """In order of time, with those joined that lie at most `gap` apart."""
    result: list[Stretch] = []
    for stretch in sorted(stretches):
        if result and stretch.first_start - result[-1].last_end <= gap:
            result[-1] = result[-1].joined(stretch)
        else:
            result.append(stretch)
    return result


def is_reset(stretch: Stretch, next_start: float) -> bool:
    """Whether it starts at a New Year, as a clock does that has lost its time, ages before `next_start`."""
    if stretch.trust or next_start - stretch.last_end <= RESET_GAP:
        return False
    day = datetime.fromtimestamp(stretch.first_start + DAY_SECONDS, UTC)
    return day.month == 1 and day.day <= 3


def life(stretches: Sequence[Stretch], others_start: float = -np.inf) -> Stretch | None:
    """From the first to the last row that counts. `stretches` are merged.

    `others_start` is when the site's other series begin, which exposes a series that has only reset stamps.
    """
    is_brief = stretches[-1].span < YEAR / 4
    following = [*(stretch.first_start for stretch in stretches[1:]), others_start if is_brief else -np.inf]
    kept = [each for each, start in zip(stretches, following, strict=False) if not is_reset(each, start)]
    if len(kept) <= 1:
        return kept[0] if kept else None
    kept = merged(kept, SPARSE_GAPS * _sparse_distance(kept))
    main = max(kept, key=lambda stretch: (_is_vouched_for(stretch), stretch.span, stretch.first_start))
    result, position = main, kept.index(main)
    for stretch in [*reversed(kept[:position]), *kept[position + 1 :]]:
        if _is_vouched_for(stretch) or _is_proven(stretch, result.distance(stretch), main):
            result = result.joined(stretch)
    return result


def _sparse_distance(stretches: Sequence[Stretch]) -> float:
    """The usual distance between rows that are read by the week or the month, or 0 if there are none."""
    lone = [stretch.span <= PROOF for stretch in stretches]
    pairs = zip(stretches, stretches[1:], lone, lone[1:], strict=False)
    distances = [first.distance(second) for first, second, *both in pairs if all(both)]
    longest_row = max(stretch.last_end - stretch.last_start for stretch in stretches)
    if not any(stretch.span for stretch in stretches):
        return max(longest_row, min(statistics.median_low(distances), YEAR))
    # Beside dense rows, lone ones are sparse readings only if they are several and come each quarter.
    usual = statistics.median_low(distances) if len(distances) > 1 else 0
    return max(longest_row, usual if usual < YEAR / 3 else 0)


def _is_vouched_for(stretch: Stretch) -> bool:
    return stretch.trust == TRUSTED or (stretch.trust == TIMELY and stretch.span > 0)


def _is_proven(stretch: Stretch, gap: int, main: Stretch) -> bool:
    if 2 * stretch.span >= main.span and gap < 0.8 * YEAR:  # nothing shows which of the two is astray
        return True
    needed = min(PROOF_SHARE * gap, LONGEST_PROOFS[stretch.first_start > main.first_start])
    return stretch.span > (0 if gap <= SHORT_OUTAGE else max(PROOF, needed))
