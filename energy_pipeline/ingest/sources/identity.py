"""Tells which source of site.yaml each stored source and file belongs to, however the list was edited."""

import fnmatch
import itertools
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import NamedTuple

from energy_pipeline.ingest.sources.files import matching, settings_hash
from energy_pipeline.ingest.sources.live_files import LiveReader
from energy_pipeline.ingest.sources.live_settings import LiveSettings
from energy_pipeline.site.live import LiveSource
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Source

REMOVED = -1  # as a source's place


class StoredSource(NamedTuple):
    """A row of raw_sources."""

    source_id: int
    section: str
    place: int
    patterns: list[str]
    settings_hash: str
    mirror: bool
    delay_seconds: int
    live_settings: str | None = None


@dataclass
class ListedSource:
    """A source in site.yaml."""

    section: str
    place: int
    settings: Source | LiveSource
    settings_hash: str
    matches: dict[str, list[str]]  # the files that are there, by pattern
    stored: StoredSource | None = None
    id: int = 0  # a new source has none until it is stored
    live: LiveReader | None = None

    @cached_property
    def paths(self) -> set[str]:
        return {path for paths in self.matches.values() for path in paths}

    @property
    def row(self) -> StoredSource:
        patterns, delay = list(self.settings.patterns), int(self.settings.delay.total_seconds())
        kept = self.live.kept.model_dump_json() if self.live else None
        return StoredSource(
            self.id, self.section, self.place, patterns, self.settings_hash, self.settings.mirror, delay, kept
        )

    def names(self, path: str) -> bool:
        """Whether a file of that path is one of the source's, or would be if it were there."""
        return path in self.paths or any(would_match(path, pattern) for pattern in self.matches)


def would_match(path: str, pattern: str) -> bool:
    """As a glob, for a file that need not exist."""
    wanted = PurePath(os.path.expanduser(pattern))  # noqa: PTH111
    return path == wanted.as_posix() or _parts_match(PurePath(path).parts, wanted.parts)


def _parts_match(parts: Sequence[str], wanted: Sequence[str]) -> bool:
    if not (parts and wanted):
        return not (parts or wanted)
    if wanted[0] == "**":
        return any(_parts_match(parts[skipped:], wanted[1:]) for skipped in range(len(parts) + 1))
    return fnmatch.fnmatch(parts[0], wanted[0]) and _parts_match(parts[1:], wanted[1:])


def list_sources(site: Site, sections: Iterable[str]) -> list[ListedSource]:
    return [
        _listed(site, section, place, source)
        for section in sections
        for place, source in enumerate(getattr(site, section))
    ]


def _listed(site: Site, section: str, place: int, source: Source | LiveSource) -> ListedSource:
    if isinstance(source, LiveSource):
        live = LiveReader(site, source, LiveSettings.of(site, source))
        return ListedSource(section, place, source, live.kept.settings_hash, {}, live=live)
    matches = {pattern: matching(site.folder, pattern) for pattern in source.files}
    return ListedSource(section, place, source, settings_hash(site, source), matches)


def recognise(
    listed: Sequence[ListedSource], stored: Collection[StoredSource], paths: Mapping[int, Collection[str]]
) -> None:
    """Gives each listed source the stored one that it continues. `paths` are the stored sources' files.

    One continues another if they share their patterns, a file or their settings. The closest pairs go first.
    """
    _recognise_live([each for each in listed if each.live], [each for each in stored if each.live_settings])
    listed, stored = (
        [each for each in listed if not each.live],
        [each for each in stored if not each.live_settings],
    )

    def likeness(source: ListedSource, other: StoredSource) -> tuple[bool, ...]:
        same_patterns = sorted(source.settings.patterns) == sorted(other.patterns)
        same_files = same_patterns or any(map(source.names, paths.get(other.source_id, ())))
        same_settings = source.settings_hash == other.settings_hash
        return same_files and same_settings, same_patterns, same_files, same_settings

    unchanged = {
        (each.section, each.place, tuple(each.patterns), each.settings_hash): each for each in stored
    }
    for source in listed:
        source.stored = unchanged.get(
            (source.section, source.place, source.settings.patterns, source.settings_hash)
        )
    free = {each.source_id: each for each in stored if not any(each is source.stored for source in listed)}
    pairs = [
        (alike, other.place != REMOVED, -abs(source.place - other.place), source, other)
        for source, other in itertools.product(listed, free.values())
        if not source.stored and source.section == other.section and any(alike := likeness(source, other))
    ]
    for *_, source, other in sorted(pairs, key=lambda pair: pair[:3], reverse=True):
        if not source.stored and other.source_id in free:
            source.stored = free.pop(other.source_id)
    for source in listed:
        source.id = source.stored.source_id if source.stored else 0


def _recognise_live(listed: Sequence[ListedSource], stored: Sequence[StoredSource]) -> None:
    """One continues another of its kind if they share channels or their address."""
    kept = {each.source_id: LiveSettings.model_validate_json(each.live_settings or "") for each in stored}
    pairs = []
    for source, other in itertools.product(listed, stored):
        assert source.live
        own, earlier = source.live.kept, kept[other.source_id]
        shared, same_address = own.shared_with(earlier), list(source.settings.patterns) == other.patterns
        if own.kind == earlier.kind and (shared or same_address):
            pairs.append(((bool(shared) and same_address, shared, same_address), source, other))
    for _, source, other in sorted(pairs, key=lambda pair: pair[0], reverse=True):
        if source.live and not source.stored and other.source_id in kept:
            settings = source.live.kept.after(kept.pop(other.source_id))
            source.live = LiveReader(source.live.site, source.live.source, settings)
            source.stored, source.id, source.settings_hash = other, other.source_id, settings.settings_hash
