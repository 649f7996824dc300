"""Takes what waits in the inbox, as the new lines of each live source's file for today."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cache

from energy_pipeline.ingest.inbox.routing import Router
from energy_pipeline.ingest.inbox.store import ChannelKey, Inbox
from energy_pipeline.ingest.sources.live_files import as_lines, day_path
from energy_pipeline.ingest.sources.manifest import IN_WAREHOUSE, Manifest, SourceFile
from energy_pipeline.project import Project


@contextmanager
def taking_inbox(project: Project, manifest: Manifest, now: datetime) -> Iterator[None]:
    """The readings leave the inbox once the block has stored them. Those of no source stay."""
    listed = {id(each.live.source): (each, each.live) for each in manifest.sources if each.live}
    if not listed:
        yield
        return
    router = Router.of([live.source for _, live in listed.values()])

    @cache
    def owner(key: ChannelKey) -> int | None:
        if route := router.route(key):
            return id(route.source)
        alike = (live for _, live in listed.values() if live.source.kind == key.kind)
        return next((id(live.source) for live in alike if live.value_of(key.channel)), None)

    with Inbox.opened(project.home) as inbox:
        taken, rows = [], defaultdict(list)
        for row in inbox.waiting(project.site.grid, now.timestamp()):
            if found := owner(ChannelKey(*row[1:4])):
                taken.append(row[0])
                rows[found].append(row[3:])
        for found, own in rows.items():
            source, live = listed[found]
            path = day_path(project.site, live.source, now)
            file = next((f for f in manifest.files if f.source is source and f.path == path), None)
            if file is None:
                manifest.files.append(file := SourceFile(source, path, stat=IN_WAREHOUSE))
            file.arrived = as_lines(own)
        del rows
        yield
        inbox.remove(taken)
