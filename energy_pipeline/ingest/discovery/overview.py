"""What `init` tells a person to check: each series, and what was left out and why."""

from collections.abc import Iterator

from energy_pipeline.ingest.discovery.draft import SiteDraft
from energy_pipeline.ingest.discovery.flows import Flow
from energy_pipeline.ingest.discovery.meters import Meter

SHOWN_WARNINGS = 5  # of each meter


def series_rows(draft: SiteDraft) -> list[list[str]]:
    """A table, with its header."""
    meters, rows = _meters(draft), [["series", "kind", "kWh a day", "peak kW", "from"]]
    for name, flow in draft.names.flows.items():
        meter = meters[flow]
        kwh, peak = flow.sign * meter.kwh_a_day(flow.name), meter.peak_kw(flow.name, flow.sign)
        source = f'"{flow.name}" in {_files(meter)}{", with its sign turned" * (flow.sign < 0)}'
        rows.append([name, flow.kind, f"{kwh:,.1f}", f"{peak:,.1f}", source])
    return rows + [[meter.name, "weather", "", "", _files(meter)] for meter in draft.weather_meters]


def left_out_lines(draft: SiteDraft) -> Iterator[str]:
    read = set(draft.names.flows.values())
    for flow, meter in _meters(draft).items():
        if flow.left_out and flow not in read:
            yield f'"{flow.name}" in {_files(meter)}: {flow.left_out}'
    for meter in draft.meters:
        yield from (f'"{each.what}" in {_files(meter)}: {each.why}' for each in meter.main.left_out)
    yield from draft.skipped.values()


def warnings(draft: SiteDraft) -> Iterator[str]:
    for meter, count in zip(draft.meters, draft.counts, strict=True):
        yield from (f"{_files(meter)}: {doubt}" for doubt in count.doubts)
        yield from list(dict.fromkeys(meter.main.warnings))[:SHOWN_WARNINGS]
        if cells := meter.main.bad_cells:
            yield f"{cells[0]}{f' So were {len(cells) - 1:,} more.' * (len(cells) > 1)}"


def _meters(draft: SiteDraft) -> dict[Flow, Meter]:
    return {
        flow: meter for meter, count in zip(draft.meters, draft.counts, strict=True) for flow in count.flows
    }


def _files(meter: Meter) -> str:
    return min(meter.files) + f" and {len(meter.files) - 1:,} more" * (len(meter.files) > 1)
