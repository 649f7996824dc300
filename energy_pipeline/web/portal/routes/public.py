"""What anyone may fetch: the stylesheet, script and icon, the service's health and the API's description."""

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from energy_pipeline.findings.service_state import ServiceState
from energy_pipeline.web.portal.access import AnyRequest
from energy_pipeline.web.rendering import FOLDER, script, stylesheet

router = APIRouter()

CACHED = {"Cache-Control": "max-age=3600"}


@router.get("/static/style.css")
def style() -> Response:
    return Response(stylesheet(), media_type="text/css", headers=CACHED)


@router.get("/static/portal.js")
def portal_script() -> Response:
    return Response(script("page", "portal"), media_type="text/javascript", headers=CACHED)


@router.get("/static/icon.svg")
def icon() -> Response:
    return Response((FOLDER / "static" / "icon.svg").read_bytes(), media_type="image/svg+xml", headers=CACHED)


@router.get("/health")
def health(context: AnyRequest) -> Response:
    """503 while a part of `serve` is not running. A portal on its own has no other part."""
    state = ServiceState.read(context.portal.home)
    is_well, parts = (state.is_well, state.model_dump()["parts"]) if state else (True, {})
    return JSONResponse({"status": "ok" if is_well else "down", "parts": parts}, 200 if is_well else 503)


@router.get("/docs")
def docs(context: AnyRequest) -> Response:
    return context.page("docs", api=context.request.app.openapi(), type_of=_type_of)


def _type_of(schema: dict[str, Any]) -> str:
    """A JSON schema in a few words."""
    if "$ref" in schema:
        return schema["$ref"].rpartition("/")[2]
    if "anyOf" in schema:
        return " or ".join(map(_type_of, schema["anyOf"]))
    if "items" in schema:
        return f"list of {_type_of(schema['items'])}"
    return schema.get("format") or schema.get("type", "any")
