"""What every request passes first: the Host, the token, its origin, and the size of its body."""

import hashlib
import hmac
import ipaddress
import socket
import time
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from iotcad.config.types import is_loopback

MAX_BODY = 16_384  # bytes; a label is the largest thing sent
SESSION_SECONDS = 30 * 86400
HEADERS = {
    "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}


@dataclass(frozen=True)
class Rules:
    token: str | None = None
    hosts: tuple[str, ...] = ()
    listens_on: str = "localhost"

    def lists(self, host: str) -> bool:
        return host in map(str.lower, self.hosts)

    def knows(self, host: str) -> bool:
        """A foreign name that resolves to this machine would let its site read our pages (DNS rebinding)."""
        if is_loopback(host) or self.token is None:
            return is_loopback(host)
        own = socket.gethostname().lower()
        names = own, f"{own.partition('.')[0]}.local", self.listens_on.lower()
        return _is_address(host) or host in names or self.lists(host)

    def is_token(self, given: str) -> bool:
        return self.token is not None and hmac.compare_digest(given.strip().encode(), self.token.encode())

    def _sign(self, text: str) -> str:
        return hmac.new((self.token or "").encode(), text.encode(), hashlib.sha256).hexdigest()

    @property
    def cookie(self) -> str:
        """Browsers share cookies across ports, so each token has its own."""
        return f"iotcad-{self._sign('name')[:6]}"

    def session(self, expires: int) -> str:
        """A cookie's value. It does not hold the token, and is void once the token changes."""
        return f"{expires}.{self._sign(f'session {expires}')}"

    def admits(self, request: Request) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if self.token is None or (scheme.lower() == "bearer" and self.is_token(given)):
            return True
        session = request.cookies.get(self.cookie, "")
        expires = session.partition(".")[0][:12]
        fresh = expires.isdecimal() and int(expires) > time.time()
        return fresh and hmac.compare_digest(session.encode(), self.session(int(expires)).encode())


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _host_name(header: str) -> str:
    try:
        return "" if "@" in header or "/" in header else (urlsplit(f"//{header}").hostname or "").removesuffix(".")
    except ValueError:
        return ""


def _is_cross_site(request: Request, rules: Rules) -> bool:
    """Browsers send one of these headers with every change; other programs are not open to forgery."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    if "origin" not in request.headers:
        return False
    # A proxy can rewrite Host. Another site's page cannot set X-Forwarded-Host: that needs a preflight, which fails.
    origin = request.headers["origin"].partition("://")[2].lower()
    forwarded = request.headers.get("x-forwarded-host", "").partition(",")[0].strip()
    own = {request.headers["host"].lower(), forwarded.lower()} - {""}
    return origin not in own and not rules.lists(_host_name(origin))


def _refusal(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"detail": detail}, status, headers)


def _check(request: Request, rules: Rules) -> Response | None:
    path, changes = request.scope["path"], request.method not in ("GET", "HEAD")
    if not rules.knows(_host_name(request.headers.get("host", ""))):
        return _refusal(400, "this server is not known by that name; add it to web.hosts")
    if changes and _is_cross_site(request, rules):
        return _refusal(403, "another site may not make changes here; behind a proxy, add its name to web.hosts")
    if not (path in ("/login", "/logout") or path.startswith("/static/") or rules.admits(request)):
        if not changes and "text/html" in request.headers.get("accept", ""):
            wanted = f"{quote(path)}?{request.scope['query_string'].decode('latin-1')}".removesuffix("?")
            return RedirectResponse(f"/login?next={quote(wanted, safe='')}", 303)
        return _refusal(401, "send the token as Authorization: Bearer TOKEN", {"www-authenticate": "Bearer"})
    is_json = request.headers.get("content-type", "").startswith("application/json")
    if changes and path.startswith("/api/") and not is_json:
        return _refusal(415, "send changes with Content-Type: application/json")
    return None


async def _body(request: Request) -> bytes | None:
    """None if it is too large."""
    body = b""
    if int(request.headers.get("content-length", 0)) > MAX_BODY:
        return None
    async for chunk in request.stream():
        if len(body := body + chunk) > MAX_BODY:
            return None
    return body


@dataclass(frozen=True)
class Guard:
    app: ASGIApp
    rules: Rules

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request = Request(scope, receive)
        refusal = _check(request, self.rules)
        try:
            body = None if refusal else await _body(request)
        except ClientDisconnect:
            return None
        if body is None:
            refusal = refusal or _refusal(413, f"a body may have {MAX_BODY} bytes at most", {"connection": "close"})
            return await refusal(scope, receive, send_with_headers)
        unread = [{"type": "http.request", "body": body}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        return await self.app(scope, receive_again, send_with_headers)
