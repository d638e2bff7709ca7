"""What every request must pass: our host, our origin, the token, and a small size."""

import secrets
import socket
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from secrets import compare_digest
from typing import Final

import uvicorn
from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.types import Message as AsgiMessage
from threadpoolctl import threadpool_limits

from bci_attention.console.data_folder import Folder
from bci_attention.console.jobs import Desk
from bci_attention.console.routes import make_app
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option

LOOPBACK: Final = "127.0.0.1"
MAX_BODY_BYTES: Final = 16_384
_HEADERS: Final = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "cache-control": "no-store",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}
_USE_ADDRESS: Final = "Open the whole address that the console showed when it started."


class Guard:
    """The address's token is swapped for a cookie, which no script can read."""

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token
        self._host = LOOPBACK if port == 80 else f"{LOOPBACK}:{port}"
        self._cookie = f"bci-attention-{port}"  # Cookies do not tell ports apart.

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Refuse a request, or pass it on. Either response gets the protective headers."""
        request = Request(scope)
        entering = scope["path"] == "/" and self._is_token(request.query_params.get("token"))
        refusal = self._refusal(request, entering=entering)

        async def protected(message: AsgiMessage) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if entering and not refusal:
                    cookie = f"{self._cookie}={self._token}; Path=/; HttpOnly; SameSite=Strict"
                    headers["set-cookie"] = cookie
            await send(message)

        await (refusal or self._app)(scope, receive, protected)

    def _is_token(self, given: str | None) -> bool:
        return compare_digest((given or "").encode(errors="replace"), self._token.encode())

    def _refusal(self, request: Request, *, entering: bool) -> PlainTextResponse | None:
        headers, origin = request.headers, f"http://{self._host}"
        if headers.getlist("host") != [self._host]:
            return PlainTextResponse(f"That is not the console's name. {_USE_ADDRESS}", 403)
        # A page on another port is the same site, so it is sent the cookie, and may name no origin.
        ours = entering or headers.get("sec-fetch-site", "none") in ("none", "same-origin")
        if not ours or headers.get("origin", origin) != origin:
            return PlainTextResponse(f"Other pages cannot use the console. {_USE_ADDRESS}", 403)
        if not (entering or self._is_token(request.cookies.get(self._cookie))):
            return PlainTextResponse(f"The console's key is missing or old. {_USE_ADDRESS}", 403)
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return PlainTextResponse("That is too much text. Shorten it.", 413)
        if request.method == "POST" and headers.get("content-type") != "application/json":
            return PlainTextResponse("The console takes only JSON.", 415)
        return None


_PATIENCE_S: Final = 2


def serve(data: Path, port: int, *, network: bool, announce: Callable[[str], None]) -> None:
    """Serve until Ctrl-C. ``announce`` gets the address, with its token, once it can be opened."""
    folder = Folder(data)
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: it is taken, or reserved.",
            Message("Leave out {}.", Option.PORT),
        ) from error
    with listener, closing(Desk(folder.root, network=network)) as desk:
        folder.recover()
        port, token = listener.getsockname()[1], secrets.token_urlsafe(32)
        config = uvicorn.Config(
            Guard(make_app(folder, desk), port, token),
            log_level="error",
            access_log=False,  # It would hold the token.
            ws="none",
            lifespan="off",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_PATIENCE_S,
        )
        announce(f"http://{LOOPBACK}:{port}/?token={token}")
        # Idle BLAS threads would spin against the session's sound.
        with threadpool_limits(1), suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
