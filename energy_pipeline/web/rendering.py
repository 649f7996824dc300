"""The Jinja environment, with autoescaping, and the pages' stylesheet and scripts."""

from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from energy_pipeline.hashing import digest
from energy_pipeline.web.formats import FILTERS, language

FOLDER = Path(__file__).parent


class Spoken:
    """In a template, `_` stands for the language that is spoken as it is rendered."""

    def __call__(self, text: str, /, **values: object) -> str:
        return language()(text, **values)

    def __getattr__(self, name: str) -> Any:
        return getattr(language(), name)


@cache
def environment() -> jinja2.Environment:
    """Templates are named by their path in this package. Each has the macros of templates/ui.html as `ui`."""
    made = jinja2.Environment(
        loader=jinja2.FileSystemLoader(FOLDER),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        extensions=["jinja2.ext.do"],
        bytecode_cache=_bytecode_cache(),
    )
    made.filters.update({function.__name__: function for function in FILTERS})
    made.globals |= {"_": Spoken(), "static_version": digest(stylesheet(), script("page", "portal"))[:8]}
    made.globals["ui"] = made.get_template("templates/ui.html").module
    return made


def _bytecode_cache() -> jinja2.BytecodeCache | None:
    """Compiling the templates takes longer than a small report. Jinja keeps them in a private folder."""
    with suppress(OSError, RuntimeError):
        return _OptionalCache()
    return None


class _OptionalCache(jinja2.FileSystemBytecodeCache):
    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with suppress(OSError):  # the disk is full, or the folder has been cleared away
            super().dump_bytecode(bucket)


def render(template: str, /, **values: Any) -> Markup:
    return Markup(environment().get_template(template).render(values))


@cache
def stylesheet() -> str:
    return (FOLDER / "static" / "style.css").read_text(encoding="utf-8")


@cache
def script(*names: str) -> str:
    return "\n".join((FOLDER / "static" / f"{name}.js").read_text(encoding="utf-8") for name in names)
