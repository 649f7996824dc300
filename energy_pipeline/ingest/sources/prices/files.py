"""Files of day-ahead prices. They are kept, corrected and forgotten as files of readings are."""

from dataclasses import replace

import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.reading.channels import ParsedFile
from energy_pipeline.ingest.sources.files import read_content
from energy_pipeline.ingest.sources.prices.market import Auction
from energy_pipeline.ingest.sources.synchronising import FileSections
from energy_pipeline.project import Project
from energy_pipeline.site.settings import Site
from energy_pipeline.site.tariff import PriceFiles

SECTION = "prices"


def update_price_files(project: Project) -> int:
    """Reads new and changed files, and returns how many. An unreadable file keeps its stored rows."""
    found = FileSections([SECTION], SECTION, _read, outlasts_bad_files=True).synchronise(project)
    return sum(not entry.set_aside for entry in found.read)


def _read(site: Site, source: PriceFiles, path: str, content: bytes) -> ParsedFile:
    parsed, auction, channels = (
        read_content(site, source, path, content),
        Auction(site.timezone, source.published),
        [],
    )
    for channel in parsed.channels:
        if (channel.columns["start"] == channel.columns["end"]).any():
            raise InputError(
                f"{site.file}: a spot price holds for an interval. Set  marks: start  or  marks: end."
            )
        published = auction.published(pd.to_datetime(channel.columns["start"], unit="s", utc=True))
        channels.append(
            replace(channel, columns=channel.columns | {"known": published.as_unit("s").asi8 * 1.0})
        )
    return replace(parsed, channels=channels)
