"""The page's own files, and the routes that it calls. They are internal, and may change."""

from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import PurePath
from typing import Any, Final

from pydantic import ValidationError
from pydantic_core import to_json
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Route

from bci_attention.api.sessions import resumable
from bci_attention.console.data_folder import Folder
from bci_attention.console.jobs import Desk
from bci_attention.console.schemas import REQUEST, Form, Newcomer, Order
from bci_attention.console.wording import for_the_page
from bci_attention.console.worker import JobSpec
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.participants import Participant, Roster, describe_participant
from bci_attention.errors import BciAttentionError, InputError
from bci_attention.simulation.presets import PRESETS
from bci_attention.stimuli.level import MeterReadings
from bci_attention.tasks.registry import task_for

# Windows takes these from its registry, where other programs make scripts plain text.
_TYPES: Final = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_SANDBOX: Final = (
    "sandbox allow-downloads; default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_ASKING_PARADIGM: Final = "hybrid"


def _endpoint(handle: Callable[[bytes], Any]) -> Callable[[Request], Awaitable[Response]]:
    async def respond(request: Request) -> Response:
        try:
            content = await run_in_threadpool(handle, await request.body())
        except ValidationError as error:
            problem = error.errors()[0]
            name = str(problem["loc"][-1] if problem["loc"] else "request").replace("_", " ")
            return PlainTextResponse(f"The {name} cannot be used. {problem['msg']}.", 400)
        except BciAttentionError as error:
            return PlainTextResponse(for_the_page(str(error)), 400)
        except OSError as error:
            return PlainTextResponse(f"{error}. Check its permissions and the free space.", 400)
        return Response(to_json(content, inf_nan_mode="null"), media_type="application/json")

    return respond


def _person(pseudonym: str, **details: Any) -> Participant:
    if not pseudonym.strip():
        raise InputError(
            "There is no participant yet.", "Choose one under Set-up, or give a pseudonym."
        )
    return describe_participant(pseudonym, **details)


class _Routes:
    def __init__(self, folder: Folder, desk: Desk) -> None:
        self._folder, self._desk = folder, desk
        static = files(__package__) / "static"
        self._static = {file.name: file.read_bytes() for file in static.iterdir()}

    def page(self, request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name not in self._static:
            return PlainTextResponse("There is no such page.", 404)
        return Response(self._static[name], media_type=_TYPES.get(PurePath(name).suffix))

    def file(self, request: Request) -> Response:
        kind, name = request.path_params["kind"], request.path_params["name"]
        path = self._folder.served(kind).get(name)
        if path is None:
            return PlainTextResponse("There is no such report or transcript.", 404)
        headers = {"content-security-policy": _SANDBOX}
        if kind == "reports":
            return FileResponse(path, headers=headers, media_type="text/html")
        return FileResponse(path, 200, headers, "text/tab-separated-values", filename=name)

    def choices(self, _: bytes) -> dict[str, Any]:
        listeners = [{"name": one.name, "about": one.summary} for one in PRESETS.values()]
        return {"paradigms": self._folder.describe_paradigms(), "listeners": listeners}

    def participants(self, _: bytes) -> list[dict[str, Any]]:
        return self._folder.participants()

    def past(self, _: bytes) -> dict[str, Any]:
        self._folder.recover()
        sessions, faults = self._folder.past_sessions()
        notes = [for_the_page(text) for text in (*self._folder.notes, *faults)]
        return {"folder": str(self._folder.root), "sessions": sessions, "notes": notes}

    def state(self, _: bytes) -> dict[str, Any]:
        return self._desk.view()

    def signals(self, _: bytes) -> dict[str, Any]:
        job = self._desk.running
        if job is None or (signals := job.signals) is None:
            return {}
        if signals.stale:
            return {"stale": True}
        return {"picture": signals.picture, "modulators_hz": job.modulators_hz}

    def resumable(self, body: bytes) -> str | None:
        form = Form.model_validate_json(body)
        paradigm = self._folder.paradigm(form.paradigm)
        return resumable(
            paradigm, form.participant, data=self._folder.root, channels=form.electrodes
        )

    def enrol(self, body: bytes) -> str:
        newcomer = Newcomer.model_validate_json(body)
        return self._folder.enrol(_person(**newcomer.model_dump()))

    def start(self, body: bytes) -> None:
        order, folder = Order.model_validate_json(body), self._folder
        if order.kind == "level":
            MeterReadings(order.left_db_spl, order.right_db_spl)
        label = _person(order.form.participant).label if order.records else order.form.participant
        asks = order.kind == "conversation"
        paradigm = folder.paradigm(_ASKING_PARADIGM if asks else order.form.paradigm)
        modulators_hz: tuple[float, ...] = ()
        if order.records or order.kind == "preview":
            condition, _ = load_design(paradigm).assign(Roster(folder.root).number(label or "1"))
            modulators_hz = task_for(condition.paradigm).frequencies_hz
        saved = folder.slot(order.recording) if order.kind == "report" else None
        task = JobSpec(order, folder.root, self._desk.network, paradigm, saved)
        self._desk.start(task, modulators_hz)

    def request(self, body: bytes) -> None:
        self._desk.request(REQUEST.validate_json(body))


def make_app(folder: Folder, desk: Desk) -> Starlette:
    """Return the application, which must be put behind a ``Guard``."""
    routes = _Routes(folder, desk)
    reading = (routes.choices, routes.participants, routes.state, routes.signals)
    acting = (routes.past, routes.resumable, routes.enrol, routes.start, routes.request)
    return Starlette(
        routes=[
            Route("/", routes.page),
            Route("/static/{name}", routes.page),
            Route("/files/{kind}/{name}", routes.file),
            *(Route(f"/api/{one.__name__}", _endpoint(one)) for one in reading),
            *(Route(f"/api/{one.__name__}", _endpoint(one), methods=["POST"]) for one in acting),
        ]
    )
