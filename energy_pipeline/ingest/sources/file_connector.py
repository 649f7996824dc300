"""A source of files."""

from dataclasses import dataclass
from datetime import UTC, datetime

from energy_pipeline.ingest.inbox.newest import Newest, label
from energy_pipeline.ingest.sources.connector import Connector
from energy_pipeline.ingest.sources.files import find_files, read_site_file
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Source
from energy_pipeline.site.units import standard_unit

FILES_READ = 5


@dataclass(frozen=True)
class FileConnector(Connector):
    site: Site
    source: Source

    @property
    def name(self) -> str:
        return ", ".join(self.source.files)

    def newest(self) -> list[Newest]:
        """Of the files that were written last."""
        site, found = self.site, []
        names = sorted(find_files(site, self.source.files), key=lambda n: (site.folder / n).stat().st_mtime)
        for name in names[-FILES_READ:]:
            for channel in filter(len, read_site_file(site, self.source, name).channels):
                last = channel.columns["end"].argmax()
                at = datetime.fromtimestamp(channel.columns["end"][last], UTC)
                unit = "kWh" if channel.counter else standard_unit(channel.quantity)
                value = float(channel.columns["value"][last])
                found.append(Newest(label(channel.name, channel.quantity), at, value, unit, name))
        more = [Newest("…", remark=f"and {len(names) - FILES_READ:,} older files")] * (
            len(names) > FILES_READ
        )
        return [*{each.name: each for each in sorted(found)}.values(), *more]
