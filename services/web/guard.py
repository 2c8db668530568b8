"""Who may use the web side: holders of the token, if any, and no other site through their browser."""

import secrets
from urllib.parse import urlsplit

from fastapi import Request, Response
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..transport.keys import is_loopback

COOKIE = "gcxgc_token"
MAX_BODY_BYTES = 1 << 20
POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"
)
HEADERS = [(b"content-security-policy", POLICY.encode()), (b"x-content-type-options", b"nosniff")]


def _is_local_name(host: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


def _refusal(status: int, detail: str) -> Response:
    return JSONResponse({"detail": detail}, status, {"WWW-Authenticate": "Bearer"} if status == 401 else None)


class Guard:
    def __init__(self, app: ASGIApp, is_loopback: bool, token: str | None) -> None:
        self._app, self._is_loopback, self._token = app, is_loopback, token

    def _is_token(self, offered: str) -> bool:
        return secrets.compare_digest(offered.encode(errors="replace"), (self._token or "").encode())

    def _check_token(self, request: Request) -> Response | None:
        if not self._token or request.scope["path"] == "/healthz":
            return None
        if request.scope["path"] == "/" and self._is_token(request.query_params.get("token", "")):
            # From here on the browser shows the token by itself, and it leaves the address bar.
            response = RedirectResponse("./", 303)
            response.set_cookie(COOKIE, self._token, max_age=365 * 86400, httponly=True, samesite="strict")
            return response
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if self._is_token(bearer) or self._is_token(request.cookies.get(COOKIE, "")):
            return None
        return _refusal(401, "send the token as `Authorization: Bearer ...`, or open /?token=... once")

    def _check_origin(self, request: Request) -> Response | None:
        headers = request.headers
        host = headers.get("host", "localhost")
        # Another name for a loopback address is how DNS rebinding gets in.
        if self._is_loopback and not self._token and not _is_local_name(host):
            return _refusal(403, "without a token this service answers only as localhost")
        if request.method in ("GET", "HEAD"):
            return None
        if headers.get("origin", f"//{host}").partition("//")[2] != host:
            return _refusal(403, "requests from other sites are refused")
        # A form on another site cannot send this type.
        if headers.get("content-type", "").partition(";")[0].strip() != "application/json":
            return _refusal(403, "send the request as application/json")
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return _refusal(413, f"a request must state its length, of at most {MAX_BODY_BYTES:,} bytes")
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope) if scope["type"] == "http" else None
        answer = (self._check_token(request) or self._check_origin(request)) if request else None

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *HEADERS]
            await send(message)

        await (answer or self._app)(scope, receive, send_guarded)
