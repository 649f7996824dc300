"""The sections of the report, which are also the operator's pages in the portal.

A section is a module NAME.py here with a `SECTION`, beside its template NAME.html. The template gets
what `build` returns, with `site`, `zone` and the macros of templates/ui.html. Its headings start at <h3>.
"""

import importlib
import logging
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from markupsafe import Markup

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web.rendering import render

log = logging.getLogger(__name__)

ChapterName = Literal["overview", "forecast", "plan", "community", "accuracy", "data"]
CHAPTERS: tuple[ChapterName, ...] = get_args(ChapterName)

# With many series, a section draws this many in detail and lists this many in a table.
MAX_CHARTS = 6
MAX_ROWS = 25


@dataclass(frozen=True)
class Section:
    title: str
    chapter: ChapterName
    order: int  # within its chapter
    build: Callable[[Connection, Site], Mapping[str, Any] | None]  # None where there is nothing to show


@dataclass(frozen=True)
class RenderedSection:
    name: str
    title: str
    chapter: ChapterName
    html: Markup


def discover() -> dict[str, Section]:
    """Every section by name, in reading order."""
    found = {module.name: _section(module.name) for module in pkgutil.iter_modules(__path__)}
    return dict(sorted(found.items(), key=lambda item: (CHAPTERS.index(item[1].chapter), item[1].order)))


def draw(name: str, db: Connection, site: Site) -> Markup | None:
    """The body of one section, or None where the site has nothing to show in it."""
    values = _section(name).build(db, site)
    if values is None:
        return None
    return render(f"sections/{name}.html", **{"site": site, "zone": site.timezone, **values})


def draw_all(db: Connection, site: Site) -> list[RenderedSection]:
    """Render every section that has content. One that raises shows the error, so that publishing goes on."""
    drawn = []
    for name, section in discover().items():
        try:
            html = draw(name, db, site)
        except Exception as error:
            log.warning(
                'The report\'s section "%s" could not be drawn: %r', section.title, error, exc_info=True
            )
            html = render("templates/undrawn.html", error=repr(error))
        if html is not None:
            drawn.append(RenderedSection(name, section.title, section.chapter, html))
    return drawn


def _section(name: str) -> Section:
    return importlib.import_module(f"{__name__}.{name}").SECTION
