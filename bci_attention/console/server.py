"""The console's web server, which listens on this machine only and serves only its own page."""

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

from bci_attention.console.data_folder import DataFolder
from bci_attention.console.jobs import JobRunner
from bci_attention.console.routes import make_app
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option

_LOCALHOST: Final = "127.0.0.1"
_MAX_BODY_BYTES: Final = 16_384
_SHUTDOWN_TIMEOUT_S: Final = 2
_SECURITY_HEADERS: Final = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "cache-control": "no-store",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}
_USE_ADDRESS: Final = "Open the whole address that the console showed when it started."


class RequestGuard:
    """ASGI middleware that refuses every request but those of the console's own page.

    A request must name our host, come from our origin, carry the token, and have a small JSON
    body if it has any. The first request carries the token in its address, and is given it back
    as a cookie that no script can read.

    Parameters
    ----------
    app : ASGIApp
        The application to protect.
    port : int
        The port that the console listens on.
    token : str
        The secret in the address that the console printed.
    """

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token
        self._host = _LOCALHOST if port == 80 else f"{_LOCALHOST}:{port}"
        self._cookie = f"bci-attention-{port}"  # Cookies do not tell ports apart.

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Refuse a request, or pass it on. Either response gets the security headers."""
        request = Request(scope)
        is_login = scope["path"] == "/" and self._is_token(request.query_params.get("token"))
        refusal = self._refusal(request, is_login=is_login)

        async def send_with_headers(message: AsgiMessage) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _SECURITY_HEADERS.items():
                    headers.setdefault(name, value)
                if is_login and not refusal:
                    cookie = f"{self._cookie}={self._token}; Path=/; HttpOnly; SameSite=Strict"
                    headers["set-cookie"] = cookie
            await send(message)

        await (refusal or self._app)(scope, receive, send_with_headers)

    def _is_token(self, given: str | None) -> bool:
        return compare_digest((given or "").encode(errors="replace"), self._token.encode())

    def _refusal(self, request: Request, *, is_login: bool) -> PlainTextResponse | None:
        headers, origin = request.headers, f"http://{self._host}"
        if headers.getlist("host") != [self._host]:
            return PlainTextResponse(f"That is not the console's name. {_USE_ADDRESS}", 403)
        # A page on another port counts as the same site: it gets the cookie and may send no origin.
        same_origin = is_login or headers.get("sec-fetch-site", "none") in ("none", "same-origin")
        if not same_origin or headers.get("origin", origin) != origin:
            return PlainTextResponse(f"Other pages cannot use the console. {_USE_ADDRESS}", 403)
        if not (is_login or self._is_token(request.cookies.get(self._cookie))):
            return PlainTextResponse(f"The console's key is missing or old. {_USE_ADDRESS}", 403)
        if (
            "transfer-encoding" in headers
            or int(headers.get("content-length", 0)) > _MAX_BODY_BYTES
        ):
            return PlainTextResponse("That is too much text. Shorten it.", 413)
        if request.method == "POST" and headers.get("content-type") != "application/json":
            return PlainTextResponse("The console takes only JSON.", 415)
        return None


def serve(data: Path, port: int, *, network: bool, announce: Callable[[str], None]) -> None:
    """Serve the console until Ctrl-C, then stop and save any running session.

    Parameters
    ----------
    data : Path
        The data folder.
    port : int
        The port to listen on, or 0 for any free one.
    network : bool
        Whether jobs may use LSL across the network. The page is always local.
    announce : callable
        Called with the page's address, including its token, once it can be opened.

    Raises
    ------
    InputError
        If ``data`` is a file, or the port cannot be used.
    """
    folder = DataFolder(data)
    try:
        listener = socket.create_server((_LOCALHOST, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: it is taken, or reserved.",
            Message("Leave out {}.", Option.PORT),
        ) from error
    with listener, closing(JobRunner(network=network)) as jobs:
        folder.recover()
        port, token = listener.getsockname()[1], secrets.token_urlsafe(32)
        config = uvicorn.Config(
            RequestGuard(make_app(folder, jobs), port, token),
            log_level="error",
            access_log=False,  # It would hold the token.
            ws="none",
            lifespan="off",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_SHUTDOWN_TIMEOUT_S,
        )
        announce(f"http://{_LOCALHOST}:{port}/?token={token}")
        # Idle BLAS threads would spin against the session's sound.
        with threadpool_limits(1), suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
