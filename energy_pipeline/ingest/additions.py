"""Adding a download to a site: which source it belongs to, and where in the site's folder it goes."""

import re
from dataclasses import dataclass
from pathlib import Path, PurePath

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.files import replacing
from energy_pipeline.ingest.reading.channels import ParsedFile
from energy_pipeline.ingest.sources.files import matching, read_content
from energy_pipeline.ingest.sources.identity import would_match
from energy_pipeline.ingest.sources.intake import sha256
from energy_pipeline.ingest.sources.manifest import compare_with_manifest
from energy_pipeline.project import Project
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Source

SECTIONS = ("readings", "weather", "regional", "prices")
WILDCARDS = re.compile(r"[*?\[]")
HAS_IT = "The site has this file already"
LONGEST_NAME = 200  # in bytes


@dataclass(frozen=True)
class Addition:
    section: str
    source: Source
    path: str  # where it goes, as the source's `files` would give it
    content: bytes
    parsed: ParsedFile


def plain_name(name: str) -> str:
    """The last part of a name from outside, with nothing that a path, a glob or a command would act on."""
    last = re.split(r"[/\\]", name)[-1]
    plain = re.sub(r"[^\w .,()+@=-]", "_", last).encode()[-LONGEST_NAME:].decode(errors="ignore")
    return plain.lstrip(". -").rstrip(". ") or "file"


def sources_by_pattern(site: Site) -> dict[str, list[tuple[str, Source]]]:
    """Each entry of a source's `files`, with the sections and sources that have it."""
    found: dict[str, list[tuple[str, Source]]] = {}
    for section in SECTIONS:
        for source in getattr(site, section):
            for pattern in source.files if isinstance(source, Source) else ():
                found.setdefault(pattern, []).append((section, source))
    return found


def read_additions(site: Site, name: str, content: bytes, pattern: str | None = None) -> list[Addition]:
    """The file as each source of one pattern reads it. By default its name, or else its content, chooses."""
    sources, name = sources_by_pattern(site), plain_name(name)
    if not sources:
        raise InputError(f"{site.file} has no source that reads files.")
    if pattern is not None and pattern not in sources:
        raise InputError(f'No source has the files "{pattern}". {suggest(pattern, sources)}')
    named = [each for each in sources if would_match(name, PurePath(each).name)]
    readable: dict[str, list[Addition]] = {}
    errors = []
    for candidate in [pattern] if pattern else named or sources:
        try:
            path = _place(site, candidate, name, content, [source for _, source in sources[candidate]])
            readable[candidate] = [
                Addition(section, source, path, content, read_content(site, source, path, content))
                for section, source in sources[candidate]
            ]
        except InputError as error:
            errors.append(f'As one of "{candidate}": {error}')
    if not readable:
        raise InputError("\n".join([f"{name} cannot be added.", *errors]))
    if len(readable) > 1:
        raise InputError(f"{name} could belong to {' or '.join(readable)}. Choose its source.")
    return next(iter(readable.values()))


def _place(site: Site, pattern: str, name: str, content: bytes, sources: list[Source]) -> str:
    """A path that the pattern names. It is that of another file only if the name cannot be another."""
    wanted, present = PurePath(pattern), matching(site.folder, pattern)
    if not WILDCARDS.search(pattern) or present == [wanted.as_posix()]:
        return wanted.as_posix()
    folder = PurePath(*(part for part in wanted.parent.parts if part != "**"))
    if WILDCARDS.search(str(folder)):
        folders = {PurePath(path).parent for path in present}
        if len(folders) != 1:
            raise InputError("its files lie in several folders. Copy it into the right one.")
        folder = folders.pop()
    stem = PurePath(name).stem
    if not would_match(name, wanted.name):
        name = wanted.name.replace("*", stem, 1).replace("*", "")
    if WILDCARDS.search(name) or not would_match((folder / name).as_posix(), pattern):
        raise InputError(f"give the file a name like {wanted.name}.")
    path, number = (folder / name).as_posix(), 1
    names_series = any("{file}" in (value.name or "") for source in sources for value in source.values)
    while not names_series and (held := _file(site, path)).exists() and held.read_bytes() != content:
        number += 1
        other = (folder / name.replace(stem, f"{stem} ({number})", 1)).as_posix()
        if not would_match(other, pattern):
            other = (folder / wanted.name.replace("*", f"{stem} ({number})", 1)).as_posix()
        if other == path or WILDCARDS.search(other) or not would_match(other, pattern):
            break
        path = other
    return path


def _file(site: Site, path: str) -> Path:
    return site.folder / Path(path).expanduser()


def present_content(site: Site, addition: Addition) -> bytes | None:
    """Of the file whose place it takes."""
    file = _file(site, addition.path)
    return file.read_bytes() if file.exists() else None


def require_taken(project: Project, addition: Addition) -> None:
    """A file may be replaced only once a run has stored what it holds."""
    if (present := present_content(project.site, addition)) in (None, addition.content):
        return
    files = compare_with_manifest(project, [addition.section]).files
    stored = [file for file in files if file.path == addition.path and file.present]
    if any(file.state and file.state.raw_hash == sha256(present or b"") for file in stored):
        return
    if not any(file.stored and file.stored.set_aside and file.is_as_stored for file in stored):
        raise InputError(
            f"It would replace {addition.path}, which no run has read as it is now. Run the pipeline first."
        )


def store(project: Project, addition: Addition) -> Path | None:
    """Writes the file. Returns where the one that it replaces is kept, if there is one."""
    if (present := present_content(project.site, addition)) == addition.content:
        return None
    kept = None if present is None else keep_aside(project, addition.path)
    with replacing(_file(project.site, addition.path)) as scratch:
        scratch.write_bytes(addition.content)
    return kept


def keep_aside(project: Project, path: str) -> Path:
    """Copies one of the site's files to the home folder."""
    content = _file(project.site, path).read_bytes()
    with replacing(
        kept := project.folder("replaced") / f"{sha256(content)[:12]}-{PurePath(path).name}"
    ) as scratch:
        scratch.write_bytes(content)
    return kept
