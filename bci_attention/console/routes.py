"""The console's HTTP routes: the page's static files, the saved reports, and the JSON API.

The routes are internal to the console, and may change.
"""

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

from bci_attention.api.sessions import find_resume_offer
from bci_attention.console.data_folder import DataFolder
from bci_attention.console.jobs import JobRunner
from bci_attention.console.schemas import (
    OPERATOR_REQUEST,
    JobRequest,
    NewParticipant,
    SetupForm,
    word_for_page,
)
from bci_attention.console.worker import JobSpec
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.participants import Participant, ParticipantsTable, parse_participant
from bci_attention.errors import BciAttentionError, InputError
from bci_attention.simulation.presets import PRESETS
from bci_attention.stimuli.level import MeterReadings
from bci_attention.tasks.registry import task_for

_MEDIA_TYPES: Final = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
"""Not left to `mimetypes`: on Windows it reads the registry, where scripts may be plain text."""
_SANDBOX_POLICY: Final = (
    "sandbox allow-downloads; default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
"""The content security policy of reports and transcripts, which may run and fetch nothing."""
_CONVERSATION_PARADIGM: Final = "hybrid"


def _endpoint(handle: Callable[[bytes], Any]) -> Callable[[Request], Awaitable[Response]]:
    """Wrap a handler: its result becomes JSON, and an error that the user can fix becomes a 400."""

    async def respond(request: Request) -> Response:
        try:
            content = await run_in_threadpool(handle, await request.body())
        except ValidationError as error:
            problem = error.errors()[0]
            name = str(problem["loc"][-1] if problem["loc"] else "request").replace("_", " ")
            return PlainTextResponse(f"The {name} cannot be used. {problem['msg']}.", 400)
        except BciAttentionError as error:
            return PlainTextResponse(word_for_page(error.message), 400)
        except OSError as error:
            return PlainTextResponse(f"{error}. Check its permissions and the free space.", 400)
        return Response(to_json(content, inf_nan_mode="null"), media_type="application/json")

    return respond


def _participant(pseudonym: str, **details: Any) -> Participant:
    if not pseudonym.strip():
        raise InputError(
            "There is no participant yet.", "Choose one under Set-up, or give a pseudonym."
        )
    return parse_participant(pseudonym, **details)


class _Routes:
    """The handlers. Those that take the request's body are served as ``/api/<method name>``."""

    def __init__(self, folder: DataFolder, jobs: JobRunner) -> None:
        self._folder, self._jobs = folder, jobs
        static = files(__package__) / "static"
        self._static = {file.name: file.read_bytes() for file in static.iterdir()}

    def page(self, request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name not in self._static:
            return PlainTextResponse("There is no such page.", 404)
        return Response(self._static[name], media_type=_MEDIA_TYPES.get(PurePath(name).suffix))

    def file(self, request: Request) -> Response:
        kind, name = request.path_params["kind"], request.path_params["name"]
        path = self._folder.served(kind).get(name)
        if path is None:
            return PlainTextResponse("There is no such report or transcript.", 404)
        headers = {"content-security-policy": _SANDBOX_POLICY}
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
        sessions, problems = self._folder.past_sessions()
        notes = [word_for_page(text) for text in (*self._folder.notes, *problems)]
        return {"folder": str(self._folder.root), "sessions": sessions, "notes": notes}

    def state(self, _: bytes) -> dict[str, Any]:
        return self._jobs.snapshot()

    def signals(self, _: bytes) -> dict[str, Any]:
        job = self._jobs.running
        if job is None or (live_eeg := job.live_eeg) is None:
            return {}
        if live_eeg.stale:
            return {"stale": True}
        return {"picture": live_eeg.display, "modulators_hz": job.modulators_hz}

    def resumable(self, body: bytes) -> str | None:
        form = SetupForm.model_validate_json(body)
        paradigm = self._folder.paradigm(form.paradigm)
        return find_resume_offer(
            paradigm, form.participant, data=self._folder.root, channels=form.electrodes
        )

    def enrol(self, body: bytes) -> str:
        details = NewParticipant.model_validate_json(body)
        return self._folder.enrol(_participant(**details.model_dump()))

    def start(self, body: bytes) -> None:
        """Start a job. What can be validated here is refused before a process is started."""
        request, folder = JobRequest.model_validate_json(body), self._folder
        if request.kind == "level":
            MeterReadings(request.left_db_spl, request.right_db_spl)  # Raises if implausible.
        label = request.form.participant
        if request.records_session:
            label = _participant(label).label
        if request.kind == "conversation":
            paradigm = folder.paradigm(_CONVERSATION_PARADIGM)
        else:
            paradigm = folder.paradigm(request.form.paradigm)
        modulators_hz: tuple[float, ...] = ()
        if request.records_session or request.kind == "preview":
            condition, _ = load_design(paradigm).assign(
                ParticipantsTable(folder.root).number(label or "1")
            )
            modulators_hz = task_for(condition.paradigm).frequencies_hz
        saved = folder.session_paths(request.recording) if request.kind == "report" else None
        spec = JobSpec(request, folder.root, self._jobs.network, paradigm, saved)
        self._jobs.start(spec, modulators_hz)

    def request(self, body: bytes) -> None:
        self._jobs.send(OPERATOR_REQUEST.validate_json(body))


def make_app(folder: DataFolder, jobs: JobRunner) -> Starlette:
    """Return the web application. It checks no token, so it must run behind a `RequestGuard`."""
    routes = _Routes(folder, jobs)
    get_handlers = (routes.choices, routes.participants, routes.state, routes.signals)
    post_handlers = (routes.past, routes.resumable, routes.enrol, routes.start, routes.request)
    return Starlette(
        routes=[
            Route("/", routes.page),
            Route("/static/{name}", routes.page),
            Route("/files/{kind}/{name}", routes.file),
            *(Route(f"/api/{handler.__name__}", _endpoint(handler)) for handler in get_handlers),
            *(
                Route(f"/api/{handler.__name__}", _endpoint(handler), methods=["POST"])
                for handler in post_handlers
            ),
        ]
    )
