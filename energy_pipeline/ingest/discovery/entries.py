"""Names the counted flows as series, and gives each the values of site.yaml that read it."""

import glob
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from energy_pipeline.ingest.discovery.channel_summary import ChannelSummary
from energy_pipeline.ingest.discovery.flows import PLANTS, Flow, Role, role_named
from energy_pipeline.ingest.discovery.meters import Meter, slug
from energy_pipeline.ingest.discovery.repeats import ALWAYS_ZERO, counted
from energy_pipeline.ingest.inference.blocks import BLOCK
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.site.series import TOTALS, Kind
from energy_pipeline.site.sources import AllBut, Value
from energy_pipeline.site.units import ALLOCATED


@dataclass(frozen=True)
class Entry:
    """A line under a source's `values`."""

    summary: ChannelSummary  # which says in which source it stands
    value: Value
    left_out: str | None = None  # if set, the line is written as a comment


@dataclass
class SeriesNames:
    """The series of a folder's meters. With `has_several`, each name begins with its meter's."""

    has_several: bool
    flows: dict[str, Flow] = field(default_factory=dict)  # by series
    kinds: dict[str, Kind] = field(default_factory=dict)  # by series, where no glob gives it
    globs: dict[str, Kind] = field(default_factory=dict)
    _names: dict[Flow, str] = field(default_factory=dict)

    def entries(self, meter: Meter, flows: list[Flow]) -> list[Entry]:
        registers = defaultdict(list)
        for flow in flows:
            registers[_register(flow)].append(flow)
        templates = [alike for key, alike in registers.items() if key and counted(alike)]
        entries, taken = [], set()
        for alike in templates:
            sign = Counter(flow.sign for flow in counted(alike)).most_common(1)[0][0]
            fitting = [flow for flow in alike if flow.sign == sign and flow.left_out in (None, ALWAYS_ZERO)]
            entries += self._template(
                meter, fitting, [flow for flow in alike if flow not in fitting], templates
            )
            taken.update(fitting)
        alone = [flow for flow in flows if flow not in taken]
        for flow in counted(alone):
            entries += _with_companions(
                flow, self._name(meter, flow, counted(flows)), is_alone=len(counted(flows)) == 1
            )
        for key, alike in registers.items():
            if key and not counted(alike):
                entries.append(_as_comment(alike[0], alike))
            else:
                entries += [_as_comment(flow, []) for flow in alike if flow.left_out and flow not in taken]
        return entries

    def _template(
        self, meter: Meter, flows: list[Flow], others: list[Flow], templates: list[list[Flow]]
    ) -> list[Entry]:
        """One value for all meters of a long file, so that a meter which comes later is read too."""
        first = counted(flows)[0]
        [column] = first.summary.description.meter
        prefix = f"{meter.name}_" * self.has_several
        suffix = _suffix(first, [counted(alike)[0] for alike in templates])
        while f"{glob.escape(prefix)}*{suffix}" in self.globs:
            suffix += "_more"
        kinds = Counter(flow.kind for flow in counted(flows))
        usual = "demand" if "demand" in kinds else kinds.most_common(1)[0][0]
        self.globs[f"{glob.escape(prefix)}*{suffix}"] = usual
        for flow in flows:
            name = f"{prefix}{flow.summary.description.meter[column]}{suffix}"
            self.flows[name], self._names[flow] = flow, name
            if flow.kind != usual and not flow.left_out:
                self.kinds[name] = flow.kind
        entries = _with_companions(first, f"{prefix}{{{column}}}{suffix}")
        excluded = [flow.summary.description.meter[column] for flow in others]
        excluded += _unread_meters(first)
        return [Entry(entry.summary, _for_all(entry.value, column, excluded, flows)) for entry in entries]

    def _name(self, meter: Meter, flow: Flow, siblings: list[Flow]) -> str:
        if (name := self._names.get(flow.continues or flow)) is None:
            name = self._names[flow.continues or flow] = self._free_name(meter, flow, siblings)
            self.flows[name], self.kinds[name] = flow, flow.kind
        return name

    def _free_name(self, meter: Meter, flow: Flow, siblings: list[Flow]) -> str:
        directions = [vocabulary.direction(other.name) for other in siblings]
        own = vocabulary.direction(flow.name)
        if len(siblings) > 1 and (own is None or directions.count(own) > 1):
            name = slug(flow.name) or flow.kind
        else:
            name = "export" if own == "export" else flow.kind
        if self.has_several:
            name = meter.name if len(siblings) == 1 else f"{meter.name}_{name}"
        numbered = (f"{name}_{i}" if i > 1 else name for i in range(1, len(self.flows) + 4))
        return next(free for free in numbered if free not in self.flows and free not in TOTALS)


def _as_comment(flow: Flow, template: list[Flow]) -> Entry:
    """The value that would read a flow which is left out, or all those of a template."""
    summary, said = flow.summary, flow.summary.description
    value = summary.value.model_copy(update={"series": slug(flow.name) or "series"})
    if template:
        [column] = said.meter
        value = _for_all(value, column, [], template).model_copy(
            update={"series": f"{{{column}}}_{slug(said.words)}"}
        )
    return Entry(summary, value, flow.left_out)


def _register(flow: Flow) -> tuple | None:
    """What the flows of a template share. None for a flow that needs a value of its own."""
    value, meter = flow.summary.value, flow.summary.description.meter
    if len(meter) != 1 or BLOCK in value.where or {"{", "}"} & set(*meter) or "file" in meter:
        return None
    rest = [
        (column, frozenset(vocabulary.TARIFF.removed_from(text) for text in texts))
        for column, texts in value.where.items()
        if column not in meter and isinstance(texts, tuple)
    ]
    return flow.summary.sheets, value.column, value.unit, value.cumulative, value.marks, *rest


def _suffix(flow: Flow, firsts: list[Flow]) -> str:
    """What tells a template's series from those of the file's other templates."""

    def by_role(each: Flow) -> str:
        role = role_named(each.summary.description.words)
        return "_export" if role is Role.EXPORT else "_generation" if role in PLANTS else ""

    is_enough = [by_role(each) for each in firsts].count(by_role(flow)) == 1
    return by_role(flow) if is_enough else f"_{slug(flow.summary.description.words)}"


def _unread_meters(flow: Flow) -> list[str]:
    """The meters of this register whose rows inference left out, such as one for gas."""
    value, [column] = flow.summary.value, flow.summary.description.meter
    return [
        where[column][0]
        for name, where in flow.summary.schema.unread
        if name in value.column
        and all(texts == value.where.get(key) for key, texts in where.items() if key != column)
    ]


def _for_all(value: Value, column: str, excluded: list[str], flows: list[Flow]) -> Value:
    """The value for every meter but those excluded, with the tariffs that any of them has."""
    where: dict[str, object] = {}
    for key in value.where.keys() - {column}:
        texts = (flow.summary.value.where.get(key, ()) for flow in flows if value.quantity == "power")
        where[key] = tuple(
            dict.fromkeys(t for each in (value.where[key], *texts) if isinstance(each, tuple) for t in each)
        )
    if excluded:
        where[column] = AllBut.model_validate({"not": excluded})
    return value.model_copy(update={"where": {key: where[key] for key in value.where if key in where}})


def _with_companions(flow: Flow, name: str, *, is_alone: bool = True) -> list[Entry]:
    """A turbine's own wind and temperature are read with its power, and so is a meter's allocation."""
    summary = flow.summary
    entries = [
        Entry(
            summary,
            summary.value.model_copy(update={"series": name, "scale": flow.sign * summary.value.scale}),
        )
    ]
    allocation = {**summary.value.where, "quantity": (ALLOCATED,)}  # as EDA's report has it
    if any(value.where == allocation for value in summary.schema.source.values):
        entries.append(
            Entry(
                summary,
                summary.value.model_copy(update={"series": name, "where": allocation, "quantity": ALLOCATED}),
            )
        )
    if flow.kind == "wind" and is_alone:
        beside = {
            each.value.quantity: each for each in reversed(flow.weather) if each.value.quantity != "price"
        }
        entries += [Entry(each, each.value.model_copy(update={"series": name})) for each in beside.values()]
    return entries
