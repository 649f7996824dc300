"""A grid operator's forecast for a region, as a share of the region's capacity."""

from dataclasses import replace

from energy_pipeline.ingest.reading.channels import ParsedFile
from energy_pipeline.ingest.sources.files import read_content
from energy_pipeline.ingest.sources.synchronising import FileSections
from energy_pipeline.project import Project
from energy_pipeline.site.services import Regional
from energy_pipeline.site.settings import Site

SECTION = "regional"
QUANTITY = "regional_share"
# A peak outside these shares suggests a wrong unit or capacity.
LOWEST_PEAK, HIGHEST_PEAK = 0.001, 1.1


def update_regional(project: Project) -> int:
    """Reads new and changed files, and returns how many. An unreadable file keeps its stored rows."""
    found = FileSections([SECTION], SECTION, _shares, outlasts_bad_files=True).synchronise(project)
    return sum(not entry.set_aside for entry in found.read)


def _shares(site: Site, region: Regional, path: str, content: bytes) -> ParsedFile:
    """Reads a file as shares of the region's capacity, with a copy for each of the region's places."""
    parsed, channels = read_content(site, region, path, content), []
    for channel in parsed.channels:
        columns = channel.columns | {"value": (channel.columns["value"] / region.capacity_kw).clip(0, 1)}
        channels += [
            replace(channel, name=name, quantity=QUANTITY, columns=columns) for name in region.places
        ]
    peak = max(channel.columns["value"].max() for channel in parsed.channels)
    if peak > 0 and not LOWEST_PEAK <= peak / region.capacity_kw <= HIGHEST_PEAK:
        parsed.warnings.append(
            f"{path}: its peak is {peak:,.0f} kW, and the region's capacity "
            f"{region.capacity_kw:,.0f} kW. Check unit and capacity_kw under regional in site.yaml."
        )
    return replace(parsed, channels=channels)
