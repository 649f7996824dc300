"""The report: one HTML file that opens offline."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import datetime

from markupsafe import Markup

from energy_pipeline.site.settings import Site
from energy_pipeline.web.rendering import render, script, stylesheet
from energy_pipeline.web.sections import RenderedSection


def report_page(
    site: Site, sections: Sequence[RenderedSection], written_at: datetime, verdict: str = ""
) -> str:
    """The report as HTML. Its Content-Security-Policy allows only its own stylesheet and script, by hash."""
    style = stylesheet()
    return render(
        "templates/report.html",
        site=site,
        sections=sections,
        written_at=written_at,
        verdict=verdict,
        style=Markup(style),
        style_hash=_hash(style),
        script=Markup(script("page")),
        script_hash=_hash(script("page")),
    )


def _hash(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
