"""One series from its raw rows to its tracks: resampled, masked, corrected, split and repaired."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from energy_pipeline.quality.derived import part_of, split_demand
from energy_pipeline.quality.resample import Links, Steps, link
from energy_pipeline.quality.rows import HOUR, Rows, fill_absent, resolve
from energy_pipeline.quality.track import Track
from energy_pipeline.site.series import Series

REACH = HOUR


@dataclass
class Cleaned:
    tracks: dict[str, Track] = field(default_factory=dict)  # by quantity
    parts: dict[str, Track] = field(default_factory=dict)  # of the power, by suffix


def clean_series(raw: Mapping[str, Rows], settings: Series | None, steps: Steps, now: int) -> Cleaned:
    """`raw` has each quantity's rows, those that win an overlap last."""
    cleaned = Cleaned()
    for quantity, given in raw.items():
        rows = resolve(given).rows
        rows = fill_absent(rows, int(steps.start(steps.holding(rows.start[:1]))[0]), now)
        links = link(rows, steps, REACH)
        if not len(links.steps):
            continue
        track = _measured(rows, links, steps, quantity)
        if settings and quantity == "power":
            cleaned.parts = _parts(settings, track, rows, links)
        track.repair(quantity)
        cleaned.tracks[quantity] = track
    return cleaned


def _measured(rows: Rows, links: Links, steps: Steps, quantity: str) -> Track:
    # More instants may come until the step has ended.
    due = steps.start(links.steps + 1) + links.least(rows.known - rows.end)
    known = np.maximum(links.greatest(rows.known), due)
    track = Track.of(steps, links.steps, links.mean(rows.value, quantity), known)
    track.estimated = track.place(links.steps, links.greatest(rows.estimated), False)
    return track


def _parts(settings: Series, track: Track, rows: Rows, links: Links) -> dict[str, Track]:
    if "base" in settings.parts:
        return split_demand(track)
    return {
        name: part_of(
            track, track.place(links.steps, links.mean(np.maximum(sign * rows.value, 0)), np.nan), sign
        )
        for name, sign in zip(settings.parts, (1, -1), strict=False)
    }
