"""The one step that decides, for `read` and `init`, which channels count, as what, and with which sign."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from energy_pipeline.ingest.discovery.balances import Question, apply_identities, choose_cut, leave_out_parts
from energy_pipeline.ingest.discovery.channel_summary import ChannelSummary
from energy_pipeline.ingest.discovery.flows import Flow, FlowDoubt, Role
from energy_pipeline.ingest.discovery.repeats import counted, leave_out_copies, leave_out_idle
from energy_pipeline.ingest.inference.blocks import BLOCK


@dataclass
class Count:
    flows: list[Flow] = field(default_factory=list)
    noted: list[FlowDoubt | Question] = field(default_factory=list)

    def note(self, found: Iterable[FlowDoubt | Question]) -> None:
        self.noted += found

    @property
    def doubts(self) -> list[str]:
        """Those about flows that all count."""
        doubts = (each for each in self.noted if isinstance(each, FlowDoubt))
        return [doubt.text for doubt in doubts if not any(flow.left_out for flow in doubt.flows)]

    @property
    def questions(self) -> list[Question]:
        return [each for each in self.noted if isinstance(each, Question)]


def count_once(
    summaries: list[ChannelSummary], zone: str, file_words: str, leave_out: Collection[str] = ()
) -> Count:
    """For the channels of one file, or of one meter's downloads. `file_words` is the name of those."""
    power = [summary for summary in summaries if summary.total_kwh is not None]
    weather = [summary for summary in summaries if summary.total_kwh is None]
    count, meters = Count(), defaultdict(list)
    for summary in power:
        meter = tuple(summary.description.meter.values())
        beside = [each for each in weather if tuple(each.description.meter.values()) == meter]
        count.flows.append(Flow(summary, zone, file_words * (len(power) == 1), beside))
        count.flows[-1].left_out = "as you asked" if summary.name in leave_out else None
        meters[meter].append(count.flows[-1])
    for flows in (flows for flows in meters.values() if len(flows) > 1):
        leave_out_idle(flows)
        _count_together(count, flows, of_one_meter=True)
    if len(meters) > 1:
        _count_together(count, count.flows, of_one_meter=False)
    flows = counted(count.flows)
    count.note(FlowDoubt(text, [flow]) for flow in flows if (text := _doubt_of_shape(flow, flows)))
    return count


def count_across_files(counts: list[Count]) -> Count:
    """Also leaves out what one file's flows repeat of another's."""
    whole = Count([flow for count in counts for flow in count.flows])
    if len(counts) > 1:
        _count_together(whole, whole.flows, of_one_meter=False)
    return whole


def _count_together(count: Count, flows: list[Flow], *, of_one_meter: bool) -> None:
    """Between separate meters, only the values decide."""
    count.note(leave_out_copies(counted(flows), of_one_meter=of_one_meter))
    for tied in apply_identities([flow for flow in counted(flows) if not flow.continues]):
        # The meter's import belongs with its export, also if no balance has it.
        has_export = of_one_meter and any(flow.role is Role.EXPORT for flow in tied)
        tied += [flow for flow in flows if has_export and flow.role is Role.IMPORT and flow not in tied]
        count.note(choose_cut(tied, is_tied=True))
    if of_one_meter:
        count.note(choose_cut(flows, is_tied=False))
    count.note(leave_out_parts(counted(flows), of_one_meter=of_one_meter))


def _doubt_of_shape(flow: Flow, flows: list[Flow]) -> str | None:
    if flow.role is Role.SOLAR and flow.runs_at_night:
        return f'"{flow.name}" is named as solar, but runs at night. Check its kind, and the time zone.'
    if flow.role is Role.UNKNOWN and flow.is_by_day:
        return f'"{flow.name}" runs only by day, but not as the sun does. It counts as a demand.'
    if flow.role in (Role.DEMAND, Role.IMPORT) and flow.is_sunny:
        return f'"{flow.name}" counts as a demand by its name, but runs as the sun does. Check its kind.'
    if flow.role in (Role.BATTERY, Role.SHARE):
        return f'"{flow.name}" is named as a battery or a share, and counts as {flow.kind}. Check that.'
    if not flow.is_named and flow.sign < 0 and not flow.is_by_day:
        return f'"{flow.name}" counts as {flow.kind}, with its sign turned. Check that.'
    if BLOCK in flow.summary.value.where and sum(BLOCK in each.summary.value.where for each in flows) > 1:
        return f'Times repeat, and no column says why. "{flow.name}" counts as a {flow.kind} series.'
    return None
