"""What every request passes first: who is calling, whether a page of ours sent it, and how large it may be."""

import asyncio
import contextlib
import hmac
from urllib.parse import quote

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from autotuner.errors import AutotunerError
from autotuner.service.access import WINDOW, Caller, Throttle, digest
from autotuner.service.daemon import Daemon
from autotuner.service.denials import Forbidden, NotFound, TooLarge, TooMany

MAX_BODY, MAX_UPLOAD = 64 * 1024, 32 * 2**20
BODY_SECONDS = 120
UPLOADS = "/api/v1/files/"
OPEN = ("/healthz", "/metrics", "/login")
HEADERS = {
    # plotly writes style attributes. No script runs that is not one of our files.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_STATUS = {NotFound: 404, TooLarge: 413, Forbidden: 403, TooMany: 429}
_STATUS_OF_EXIT_CODE = {2: 422, 3: 409, 4: 503}


def refusal(error: AutotunerError) -> JSONResponse:
    status = _STATUS.get(type(error)) or _STATUS_OF_EXIT_CODE.get(error.exit_code, 500)
    detail = str(error).encode(errors="replace").decode()
    return JSONResponse({"detail": detail}, status, {"Retry-After": f"{WINDOW:.0f}"} if status == 429 else None)


def unknown_caller(detail: str) -> JSONResponse:
    return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})


def csrf_token(session: str) -> str:
    """Only a page that was served to this session knows it: the cookie itself is hidden from scripts."""
    return digest(f"csrf {session}")


class Doorkeeper:
    def __init__(self, daemon: Daemon, port: int) -> None:
        self.cookie = f"autotuner-{port}"
        """Browsers share cookies between the ports of a host, and a host may run a daemon for each area."""
        self._daemon, self._throttle = daemon, Throttle()

    async def identify(self, request: Request) -> Caller | None:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and token.strip():
            return await self.check_token(request, token.strip())
        if not (session := request.cookies.get(self.cookie)):
            return None
        caller = await asyncio.to_thread(self._daemon.keyring.session, session, _address(request))
        proof = request.headers.get("x-csrf-token", "").encode()
        if caller and request.method not in ("GET", "HEAD"):
            require_own_page(request)
            if not hmac.compare_digest(proof, csrf_token(session).encode()):
                raise Forbidden("The request lacks this session's X-CSRF-Token. Load the page again.")
        return caller

    async def check_token(self, request: Request, token: str) -> Caller | None:
        address, daemon = _address(request), self._daemon
        shut_out = TooMany("Too many wrong tokens came from this address. Wait a minute, and try again.")
        if self._throttle.shuts_out(address, token):
            raise shut_out
        caller = await asyncio.to_thread(daemon.keyring.bearer, token, address)
        if self._throttle.shuts_out(address, token):  # requests that came together all passed the first look
            raise shut_out
        if caller:
            self._throttle.admit(address, token)
            return caller
        self._throttle.fail(address, token)
        daemon.metrics.failed_logins.inc()
        with contextlib.suppress(AutotunerError):
            await daemon.operations.record(Caller("unknown", "viewer", address), "failed login")
        return None


def require_own_page(request: Request) -> None:
    """Browsers say where a request comes from. Other clients do not, and carry nobody else's cookie."""
    if site := request.headers.get("sec-fetch-site"):
        foreign = site not in ("same-origin", "none")
    else:
        origin = request.headers.get("origin")
        foreign = origin is not None and origin.partition("://")[2] != request.headers.get("host")
    if foreign:
        raise Forbidden("The request came from another site's page. Use the console's own address.")


class Gate:
    def __init__(self, app: ASGIApp, doorkeeper: Doorkeeper) -> None:
        self._app, self._doorkeeper = app, doorkeeper

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request, answer = Request(scope, receive), self._app
        try:
            if turned_away := await self._admit(request):
                answer = turned_away
            else:
                receive = await _with_whole_body(request, receive)
        except AutotunerError as error:
            answer = refusal(error)
        await answer(scope, receive, send_with_headers)

    async def _admit(self, request: Request) -> Response | None:
        path = request.scope["path"]
        if path in OPEN or path.startswith("/static/"):
            return None
        request.state.caller = caller = await self._doorkeeper.identify(request)
        if caller and path.startswith(UPLOADS):
            caller.require("operator", "Uploading a file")
        if caller:
            return None
        if path.startswith(("/api/", "/console/")) or request.method != "GET":
            return unknown_caller("Sign in, or send Authorization: Bearer TOKEN. `autotuner token` makes a token.")
        wanted = quote(path) + (f"?{query.decode('latin-1')}" if (query := request.scope["query_string"]) else "")
        return RedirectResponse("/login" if wanted == "/" else f"/login?next={quote(wanted, safe='')}", 303)


async def _with_whole_body(request: Request, receive: Receive) -> Receive:
    """Read the body here, where it can be counted however it is sent, and hand it on in one piece."""
    limit = MAX_UPLOAD if request.scope["path"].startswith(UPLOADS) else MAX_BODY
    size = f"{limit // 2**20} MB. `autotuner fit` reads larger files" if limit == MAX_UPLOAD else f"{limit // 1024} kB"
    too_large = TooLarge(f"The request is larger than {size}.")
    stated = request.headers.get("content-length", "0")
    if not stated.isdecimal() or len(stated) > 12 or int(stated) > limit:
        raise too_large
    body = bytearray()
    message: Message = {"more_body": True}
    try:
        async with asyncio.timeout(BODY_SECONDS):
            while message.get("more_body"):
                message = await receive()
                body += message.get("body", b"")
                if len(body) > limit:
                    raise too_large
    except TimeoutError:
        raise TooLarge(f"The request took over {BODY_SECONDS} s to arrive. Send it again.") from None
    if message["type"] == "http.disconnect":
        raise TooLarge("The request was cut short.")
    pending: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def replay() -> Message:
        return pending.pop() if pending else await receive()

    return replay


def _address(request: Request) -> str:
    return request.client.host if request.client else ""
