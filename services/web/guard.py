"""Keeping other web sites from acting through the operator's browser."""

import ipaddress
from urllib.parse import urlsplit

from fastapi.datastructures import Headers
from fastapi.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send


def _is_local_name(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or name.endswith(".localhost") or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


class Guard:
    def __init__(self, app: ASGIApp, is_loopback: bool) -> None:
        self._app, self._is_loopback = app, is_loopback

    def _objection(self, method: str, headers: Headers) -> str | None:
        host = headers.get("host", "localhost")
        # Another name for a loopback address is how DNS rebinding gets in.
        if self._is_loopback and not _is_local_name(host):
            return "this service answers only as localhost"
        if method in ("GET", "HEAD"):
            return None
        if headers.get("origin", f"//{host}").partition("//")[2] != host:
            return "requests from other sites are refused"
        # A form on another site cannot send this type.
        if headers.get("content-type", "").partition(";")[0].strip() != "application/json":
            return "send the request as application/json"
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (objection := self._objection(scope["method"], Headers(scope=scope))):
            await JSONResponse({"detail": objection}, 403)(scope, receive, send)
        else:
            await self._app(scope, receive, send)
