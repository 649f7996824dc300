"""Middleware that adds security headers to every response, and limits the size of POST bodies."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_FORM_BYTES, MAX_UPLOAD_BYTES = 10_000, 50_000_000
UPLOAD_PATH = "/operator/uploads/"  # its routes read the body only once they know that it is an operator's
PUSH_PATH = "/api/v1/readings"  # it takes no form, and has limits of its own

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",  # an invitation's address is a secret
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
TLS_HEADERS = {"Strict-Transport-Security": "max-age=31536000"}


class SecurityMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in (HEADERS | TLS_HEADERS if scope["scheme"] == "https" else HEADERS).items():
                    headers.setdefault(name, value)
            await send(message)

        rejection = (
            _check_length(Headers(scope=scope), is_upload=scope["path"].startswith(UPLOAD_PATH))
            if scope["type"] == "http" and scope["method"] == "POST" and scope["path"] != PUSH_PATH
            else None
        )
        await (rejection or self.app)(scope, receive, send_with_headers)


def is_small_form(scope: Scope) -> bool:
    is_post = scope["type"] == "http" and scope["method"] == "POST"
    return is_post and not scope["path"].startswith(("/api/", UPLOAD_PATH))


def _check_length(headers: Headers, *, is_upload: bool) -> PlainTextResponse | None:
    length = headers.get("content-length", "0")
    if "transfer-encoding" in headers or not length.isdecimal():
        return PlainTextResponse("A form must say how long it is.", 411)
    if is_upload and int(length) > MAX_UPLOAD_BYTES + MAX_FORM_BYTES:
        return PlainTextResponse(
            f"A file may have up to {MAX_UPLOAD_BYTES // 10**6} MB. Zip it, or split it.", 413
        )
    if not is_upload and int(length) > MAX_FORM_BYTES:
        return PlainTextResponse("This form is too long.", 413)
    return None
