"""The requests that the server refuses, on a console that the test starts itself."""

import json
import shutil
import socket
import threading
from contextlib import closing
from http.client import HTTPConnection

import pytest
import uvicorn

from bci_attention.console.data_folder import DataFolder
from bci_attention.console.jobs import JobRunner
from bci_attention.console.routes import make_app
from bci_attention.console.server import RequestGuard

TOKEN = "only-for-this-test"  # noqa: S105
REPORT = "sub-01_ses-01_task-repetition_report.html"
PRIVATE = "not for the page"


@pytest.fixture(scope="module")
def data(tmp_path_factory, strong_session):
    outside = tmp_path_factory.mktemp("guards")
    data = shutil.copytree(strong_session[0], outside / "data")
    (outside / "a_transcript.tsv").write_text(PRIVATE)
    (outside / "other.toml").write_text(f'description = "{PRIVATE}"')
    (data / "derivatives/reports/link_report.html").symlink_to(outside / "a_transcript.tsv")
    (data / "derivatives/transcripts").symlink_to(outside)
    (data / "code").mkdir()
    (data / "code/link.toml").symlink_to(outside / "other.toml")
    (data / "code/broken.toml").write_text("trials.count = many")
    return data


@pytest.fixture(scope="module")
def port(data):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        app = RequestGuard(make_app(DataFolder(data), JobRunner(network=False)), port, TOKEN)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none", lifespan="off"))
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        yield port
        server.should_exit = True
        thread.join()


@pytest.fixture
def fetch(port):
    def call(path, body=None, **headers):
        usual = {"cookie": f"bci-attention-{port}={TOKEN}", "content_type": "application/json"}
        sent = {name.replace("_", "-"): value for name, value in (usual | headers).items()}
        with closing(HTTPConnection("127.0.0.1", port)) as connection:
            method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
            connection.request(method, path, text, sent)
            response = connection.getresponse()
            response.text = response.read().decode()
            return response

    return call


@pytest.mark.parametrize("path", ["/", "/static/main.js", "/api/state", f"/files/reports/{REPORT}"])
def test_everything_needs_the_token(fetch, port, path):
    assert fetch(path).status == 200
    for cookie in ("", f"bci-attention-{port}=é", f"bci-attention-{port + 1}={TOKEN}"):
        assert fetch(f"{path}?token=wrong", cookie=cookie).status == 403


def test_the_address_sets_a_cookie_that_scripts_and_other_sites_do_not_get(fetch, port):
    response = fetch(f"/?token={TOKEN}", cookie="")
    parts = set(response.headers["set-cookie"].split("; "))
    assert parts >= {f"bci-attention-{port}={TOKEN}", "HttpOnly", "SameSite=Strict"}
    assert "default-src 'none'; script-src 'self';" in response.headers["content-security-policy"]


@pytest.mark.parametrize(
    "header",
    [
        {"host": "elsewhere.test"},
        {"host": "127.0.0.1"},
        {"origin": "http://elsewhere.test"},
        {"origin": "http://127.0.0.1"},
        {"origin": "null"},
        {"sec_fetch_site": "same-site"},
        {"sec_fetch_site": "cross-site"},
    ],
)
def test_other_hosts_and_origins_are_refused_even_with_the_token(fetch, data, header):
    assert fetch("/api/state", **header).status == 403
    assert fetch("/api/enrol", {"pseudonym": "99"}, **header).status == 403
    assert "sub-99" not in (data / "participants.tsv").read_text()


def test_a_large_or_non_json_body_is_refused(fetch):
    assert fetch("/api/enrol", {"pseudonym": "9" * 20_000}).status == 413
    assert fetch("/api/enrol", {}, transfer_encoding="chunked").status == 413
    assert fetch("/api/enrol", {"pseudonym": "99"}, content_type="text/plain").status == 415


@pytest.mark.parametrize(
    "path",
    [
        "/files/reports/link_report.html",
        "/files/transcripts/a_transcript.tsv",
        "/files/reports/../../../a_transcript.tsv",
        "/files/reports/..%2F..%2F..%2Fa_transcript.tsv",
        "/files/%2E%2E/participants.tsv",
        "/static/..%2Fguard.py",
    ],
)
def test_nothing_but_the_folders_own_reports_and_transcripts_is_served(fetch, path):
    assert fetch(path).status == 404


def test_a_report_can_run_nothing(fetch):
    policy = fetch(f"/files/reports/{REPORT}").headers["content-security-policy"]
    assert policy.startswith("sandbox allow-downloads; default-src 'none';")


def test_the_page_can_name_no_path_and_no_code(fetch, data):
    other = data.parent / "other.toml"
    for form in (
        *({"paradigm": name} for name in (str(other), "../../other.toml", "link.toml")),
        {"decoders": "module:Class"},
        {"data": str(data.parent)},
    ):
        request = {"kind": "session", "form": {"participant": "01", "source": "simulated", **form}}
        assert fetch("/api/start", request).status == 400
    assert fetch("/api/start", {"kind": "report", "recording": str(other)}).status == 400
    assert fetch("/api/state").text == "{}"


def test_a_broken_paradigm_is_listed_with_its_fault_and_a_linked_one_is_not(fetch):
    about = {
        one["name"]: one["about"] for one in json.loads(fetch("/api/choices").text)["paradigms"]
    }
    assert "trials.count = many" in about["broken.toml"]
    assert "audiometry" in about
    assert "link.toml" not in about


def test_a_new_participant_cannot_take_someone_elses_pseudonym(fetch):
    assert "participant 01 already" in fetch("/api/enrol", {"pseudonym": "sub-01"}).text


def test_a_taken_port_is_explained(cli, port):
    done = cli("console", "--port", port, "--no-browser")
    assert (done.code, done.out) == (2, "")
    assert f"Port {port} cannot be used" in done.err
