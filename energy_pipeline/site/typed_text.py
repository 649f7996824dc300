"""Keeps what was typed wherever a setting takes text. YAML alone reads 1.10 as 1.1, and 12:30 as 750."""

from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from yaml import MappingNode, Node, ScalarNode, SequenceNode

from energy_pipeline.site.base import Settings
from energy_pipeline.site.quality import Maintenance
from energy_pipeline.site.sources import AllBut, Value

TEXT = "tag:yaml.org,2002:str"
NULL = "tag:yaml.org,2002:null"
GUESSED = {f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "bool", "timestamp", "value", "merge")}


def with_typed_text(node: Node, wanted: Any) -> Node:
    """A copy of `node` whose scalars are text wherever the type `wanted` has `str`.

    `node` itself stays as it is, because an alias may use it elsewhere as a number.
    """
    wanted, may_be_none = _bare(wanted)
    if AllBut in get_args(wanted):
        return with_typed_text(node, AllBut if isinstance(node, MappingNode) else tuple[str, ...])
    wanted = _best_fitting(wanted, node)
    origin, arguments = get_origin(wanted), get_args(wanted)
    if wanted is Maintenance and not isinstance(node, MappingNode) and node.tag != NULL:
        return with_typed_text(node, tuple[str, ...])
    if isinstance(node, ScalarNode) and node.tag == NULL and (may_be_none or node.value in ("", "~")):
        return node
    if origin is tuple:
        if not isinstance(node, SequenceNode):
            return with_typed_text(node, arguments[0])
        return SequenceNode(node.tag, [with_typed_text(item, arguments[0]) for item in node.value])
    if isinstance(node, MappingNode) and (origin is dict or _is_section(wanted)):
        types = {} if origin is dict else _field_types(wanted, node)
        types["<<"] = tuple[wanted, ...]
        other = arguments[1] if origin is dict else Any
        pairs = [(key, with_typed_text(value, types.get(str(key.value), other))) for key, value in node.value]
        return MappingNode(node.tag, pairs, node.start_mark, node.end_mark)
    if wanted is str and isinstance(node, ScalarNode) and node.tag in {*GUESSED, NULL}:
        return ScalarNode(TEXT, node.value, node.start_mark, node.end_mark)
    return node


def _bare(annotation: Any) -> tuple[Any, bool]:
    """A type without its validators and without None, and whether it allowed None."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _bare(arguments[0])
    if origin in (Union, UnionType) and len(arguments) == 2 and arguments[1] is NoneType:
        return _bare(arguments[0])[0], True
    return annotation, False


def _best_fitting(wanted: Any, node: Node) -> Any:
    """Of a choice of sections, the one that has most of the node's keys."""
    sections = (
        [_bare(each)[0] for each in get_args(wanted)] if get_origin(wanted) in (Union, UnionType) else []
    )
    if not (sections and all(map(_is_section, sections)) and isinstance(node, MappingNode)):
        return wanted
    return max(
        sections, key=lambda section: sum(str(key.value) in section.model_fields for key, _ in node.value)
    )


def _is_section(wanted: Any) -> bool:
    return isinstance(wanted, type) and issubclass(wanted, Settings)


def _field_types(section: type[Settings], node: MappingNode) -> dict[str, Any]:
    types: dict[str, Any] = {
        field.alias or name: field.annotation for name, field in section.model_fields.items()
    }
    if section is Value:
        # A value needs one of the two, so if only one is given, even null is its name.
        given = [key.value for key, _ in node.value if key.value in ("series", "place", "<<")]
        types |= dict.fromkeys(given, str) if len(given) == 1 else {}
    return types
