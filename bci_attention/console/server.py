"""Starting and closing the console."""

import secrets
import socket
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Final

import uvicorn
from threadpoolctl import threadpool_limits

from bci_attention.console.desk import Desk
from bci_attention.console.folder import Folder
from bci_attention.console.guard import LOOPBACK, Guard
from bci_attention.console.routes import make_app
from bci_attention.errors import InputError

_PATIENCE_S: Final = 2


def serve(data: Path, port: int, *, network: bool, announce: Callable[[str], None]) -> None:
    """Serve until Ctrl-C. ``announce`` gets the address, with its token, once it can be opened."""
    folder = Folder(data)
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: it is taken, or reserved. Leave out --port."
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
