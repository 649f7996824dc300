"""Reading site.yaml, with errors that name the line."""

import re
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from energy_pipeline.errors import InputError
from energy_pipeline.site.settings import Site
from energy_pipeline.site.typed_text import TEXT, with_typed_text

LARGEST_BYTES = 5_000_000
SECRET_REMEDY = "Put its password or token in quotes, or in an environment variable: $NAME."


def load_site(path: Path) -> Site:
    """The settings in a site.yaml, given that file or its folder."""
    file = path / "site.yaml" if path.is_dir() else path
    if not file.is_file():
        missing = "file" if path.is_dir() else "file or folder"
        raise InputError(f"{file}: there is no such {missing}. Draft one with  energy-pipeline init FOLDER")
    if file.stat().st_size > LARGEST_BYTES:
        raise InputError(f"{file}: too large for a site file. Name the site.yaml or its folder.")
    root, content = parse_site_file(file)
    try:
        return Site.model_validate(content, context={"file": file.resolve()})
    except ValidationError as error:
        messages = dict.fromkeys(_explain(file, root, detail) for detail in _causes(error.errors()))
        raise InputError("\n".join(messages)) from None


def parse_site_file(file: Path) -> tuple[yaml.Node, dict[str, Any]]:
    """The YAML nodes and the content of a site.yaml or some of its sections, not yet validated."""
    try:
        loader = yaml.SafeLoader(text := file.read_bytes())
        root = loader.get_single_node()
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{file}: expected settings such as  name: My site")
        _read_strictly(file, root, set())
        return root, loader.construct_document(with_typed_text(root, Site))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        remedy = "Indent with spaces, and quote text that starts with { or * or holds a colon."
        if pasted := re.search(rb"(?m)(^ *|:)\xc2\xa0", text):
            place = text.count(b"\n", 0, pasted.end()) + 1
            remedy = f"Line {place} has a no-break space, as pasted text often does. Type a plain one."
        if _holds_secret(file, line):
            raise InputError(f"{file}, line {line}: not valid YAML. {SECRET_REMEDY}") from None
        raise InputError(f"{file}, line {line}: not valid YAML: {error.problem}. {remedy}") from None
    except yaml.YAMLError:
        raise InputError(f"{file}: not UTF-8 or UTF-16 text. Save it as UTF-8.") from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{file}: cannot be read: {error}.") from None


def _read_strictly(file: Path, node: yaml.Node, visited: set[int]) -> None:
    """Keeps keys as text, keeps 010 from being octal, and rejects duplicate keys, which YAML allows."""
    if isinstance(node, yaml.ScalarNode) and re.fullmatch(r"[-+]?0\d+", node.value):
        node.tag = TEXT
    if id(node) in visited or isinstance(node, yaml.ScalarNode):
        return
    visited.add(id(node))
    seen = set()
    for child in node.value:
        if isinstance(node, yaml.MappingNode):
            key, child = child
            if str(key.value) in seen:
                line = key.start_mark.line + 1
                raise InputError(f'{file}, line {line}: "{key.value}" is given twice. Keep one of them.')
            seen.add(str(key.value))
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                key.tag = TEXT
        _read_strictly(file, child, visited)


def _causes(details: list[ErrorDetails]) -> list[ErrorDetails]:
    """Drops errors that only follow from a nested one, such as a list too short as its items are invalid."""
    parents = {detail["loc"][:depth] for detail in details for depth in range(len(detail["loc"]))}
    return [detail for detail in details if detail["loc"] not in parents]


def _explain(file: Path, root: yaml.Node, detail: ErrorDetails) -> str:
    steps = list(detail["loc"])
    if detail["type"] == "unknown_key":
        steps.append(str(detail["ctx"]["key"]))
    line, found = _locate(root, steps)
    if (
        detail["type"] == "unknown_key"
        and detail["input"][detail["ctx"]["key"]] is None
        and _holds_secret(file, line)
    ):
        return f"{file}, line {line}: unknown key. {SECRET_REMEDY}"
    if detail["type"] == "missing":
        message = f'"{steps[-1]}" is missing.'
    else:
        message = detail["msg"].removeprefix("Value error, ").replace("Input should", "should")
        message = message.replace("a valid tuple", "a list").replace("Tuple should", "should")
    if not steps:
        return f"{file}: {message}"
    return f"{file}, line {line}: {'.'.join(found) + ': ' if found else ''}{message}"


def _holds_secret(file: Path, line: int) -> bool:
    """An error's text reaches logs and the webhook, so it quotes nothing of such a line."""
    text = b"".join(file.read_bytes().splitlines()[line - 1 : line])
    return bool(re.search(rb"(password|token)\s*:\s*[^\s$]", text))


def _locate(node: yaml.Node, steps: Sequence[int | str]) -> tuple[int, list[str]]:
    """The line of the deepest of `steps` that the file holds, and the keys that lead there."""
    line, found = node.start_mark.line, []
    for step in steps:
        if isinstance(node, yaml.SequenceNode) and isinstance(step, int) and step < len(node.value):
            node = node.value[step]
            line = node.start_mark.line
        elif isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                if key.value == str(step):
                    line, node = key.start_mark.line, value
                    found.append(str(step))
    return line + 1, found


class CurrentSite:
    """For a process that runs on: the settings as site.yaml last had them without an error."""

    def __init__(self, site: Site) -> None:
        self._site, self._lock = site, threading.Lock()
        self._stamp: list[tuple[int, int]] = []

    def current(self) -> Site:
        with self._lock, suppress(OSError, InputError):
            files = (self._site.folder / name for name in self._site.own_files)
            states = [file.stat() for file in files if file.exists()]
            if (stamp := [(status.st_ctime_ns, status.st_size) for status in states]) != self._stamp:
                self._stamp = stamp
                if (site := load_site(self._site.file)) != self._site:
                    self._site = site
        return self._site
