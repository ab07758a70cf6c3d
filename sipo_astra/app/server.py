"""The app's addresses."""

import io
import logging
import secrets
import socket
import tempfile
import threading
import webbrowser
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flask import Blueprint, Flask, Response, abort, request, send_file, send_from_directory
from werkzeug.exceptions import HTTPException
from werkzeug.serving import make_server

from ..errors import InputError, os_message
from ..formats.limits import LARGEST_MESH_FILE, MOST_SLICES
from ..job.comparison import ScanSettings
from ..job.loading import read_toml
from ..job.printer import PrinterOptics
from ..job.resin import ResinValues
from ..outputs import report
from ..store.names import REPORT, frame_files
from .forms import forms
from .guard import guard
from .runs import COMPARISON, RunQueue
from .scene import scene_of
from .uploads import received
from .workspace import KINDS, Workspace, plain_name

_COMPARISON_PAGE = "comparison.html"
_LARGEST_SETTINGS = 1 << 20
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_PAGE = Path(__file__).with_name("page")


def make_app(folder: Path, token: str) -> Flask:
    app, workspace = Flask(__name__, static_folder=None), Workspace(folder)
    app.config.update(MAX_CONTENT_LENGTH=LARGEST_MESH_FILE, MAX_FORM_PARTS=MOST_SLICES)
    app.json.sort_keys = False  # type: ignore[attr-defined]
    guard(app, token)
    for routes in (_page(), _setting_up(workspace), _jobs(workspace)):
        app.register_blueprint(routes, url_prefix=f"/{token}")
    app.register_error_handler(InputError, lambda error: ({"error": str(error)}, 400))
    app.register_error_handler(OSError, lambda error: ({"error": os_message(error)}, 400))
    app.register_error_handler(
        HTTPException, lambda fault: ({"error": fault.description}, fault.code)
    )
    too_large = (
        f"An upload may have {LARGEST_MESH_FILE >> 30} GiB and {MOST_SLICES:,} files at most."
    )
    app.register_error_handler(413, lambda _: ({"error": too_large}, 413))
    return app


def serve(folder: Path, port: int, browser: bool, say: Callable[[str], None]) -> None:
    """Until it is interrupted."""
    token = secrets.token_urlsafe(24)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)  # or it tells of every request
    app = make_app(folder, token)
    try:
        listening = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(
            f"port: {port} cannot be used ({os_message(error)}); choose another"
        ) from None
    port = listening.getsockname()[1]
    server = make_server("127.0.0.1", port, app, threaded=True, fd=listening.fileno())
    address = f"http://127.0.0.1:{port}/{token}/"
    say(f"Open {address}")
    say(f"Jobs are kept in {folder.resolve()}. Ctrl-C ends the app; jobs that are running go on.")
    # Every account can read a command line, so the browser gets a private file that leads on.
    with tempfile.TemporaryDirectory(prefix=".open-", dir=folder.resolve()) as private:
        if browser:
            page = Path(private, "app.html")
            page.write_text(f'<meta http-equiv="refresh" content="0; url={address}">')
            threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
        server.serve_forever()


def _settings() -> dict[str, Any]:
    request.max_content_length = _LARGEST_SETTINGS
    if not isinstance(given := request.get_json(), dict):
        abort(400, "expected a table of settings")
    return given


def _page() -> Blueprint:
    routes = Blueprint("page", __name__)

    @routes.get("/")
    @routes.get("/page/<name>")
    def page(name: str = "index.html") -> Response:
        folder = Path(report.__file__).parent if name == "volume.js" else _PAGE
        # Windows' registry may call a script plain text, which the browser would then refuse.
        return send_from_directory(folder, name, mimetype=_TYPES.get(Path(name).suffix))

    return routes


def _setting_up(workspace: Workspace) -> Blueprint:
    routes, one_at_a_time = Blueprint("setup", __name__), threading.Lock()

    @routes.get("/choices")
    def choices() -> dict[str, Any]:
        return {"forms": forms()} | {kind: workspace.named(kind) for kind in KINDS}

    @routes.post("/files")
    def upload() -> dict[str, Any]:
        with received(request, workspace.folder) as files:
            name = workspace.keep(files)
        if not name.lower().endswith(".toml"):
            return {"file": name}
        values = read_toml(workspace.file(name), "a job, printer or resin file")
        if {"width", "height", "pixel_size"} <= values.keys():
            return {"printer": workspace.add("printer", Path(name).stem, values)}
        if values.keys() <= ResinValues.model_fields.keys():
            return {"resin": workspace.add("resin", Path(name).stem, values)}
        return {"job": values}

    @routes.put("/<any(printer, resin):kind>/<name>")
    def save(kind: str, name: str) -> dict[str, Any]:
        return {"name": workspace.save(kind, name, _settings(), request.args.get("edited"))}

    @routes.post("/scene")
    def scene() -> dict[str, Any]:
        job = workspace.job(_settings())
        with one_at_a_time:
            return scene_of(job)

    return routes


def _jobs(workspace: Workspace) -> Blueprint:
    routes, runs = Blueprint("jobs", __name__), RunQueue(workspace.folder / "jobs")

    @routes.get("/jobs")
    def listed() -> list[dict[str, Any]]:
        return [runs.state(name) | {"steps": []} for name in runs.names()]

    @routes.post("/jobs")
    def begin() -> dict[str, Any]:
        settings = _settings()
        return {"name": runs.begin(workspace.job(settings), settings, request.args.get("from"))}

    @routes.get("/jobs/<name>")
    def state(name: str) -> dict[str, Any]:
        return runs.state(name)

    @routes.post("/jobs/<name>/<any(start, stop):action>")
    def control(name: str, action: str) -> dict[str, Any]:
        (runs.start if action == "start" else runs.stop)(name)
        return runs.state(name)

    @routes.put("/jobs/<name>/title")
    def rename(name: str) -> dict[str, Any]:
        runs.rename(name, str(_settings().get("title", "")))
        return runs.state(name)

    @routes.post("/jobs/<name>/<any(remove, restore):action>")
    def move(name: str, action: str) -> dict[str, Any]:
        (runs.remove if action == "remove" else runs.restore)(name)
        return {}

    @routes.get("/removed")
    def removed() -> list[dict[str, str]]:
        return runs.removed()

    @routes.post("/jobs/<name>/scan")
    def scan(name: str) -> dict[str, Any]:
        given = _settings()
        path = workspace.file(given.pop("file", ""))
        runs.compare(name, path, ScanSettings.checked(given).model_dump(exclude_unset=True))
        return runs.state(name)

    @routes.post("/jobs/<name>/findings")
    def findings(name: str) -> dict[str, Any]:
        """Its settings, with the printer and the resin that its scan gave."""
        state, folder = runs.state(name), runs.folder(name) / COMPARISON
        tables = {kind: read_toml(folder / f"{kind}.toml", f"a {kind} file") for kind in KINDS}
        replaced = PrinterOptics.model_fields.keys() | ResinValues.model_fields.keys()
        kept = {key: value for key, value in state["settings"].items() if key not in replaced}
        return kept | {
            kind: workspace.add(kind, f"{state['title']}, scanned", tables[kind]) for kind in KINDS
        }

    @routes.get("/jobs/<name>/<file>")
    def output(name: str, file: str) -> Response:
        folder = runs.folder(name)
        if file == "frames":
            data = io.BytesIO()
            with zipfile.ZipFile(data, "w") as archive:
                for frame in sorted(frame_files(folder / file)):
                    archive.write(frame, frame.name)
            return send_file(
                io.BytesIO(data.getvalue()), as_attachment=True, download_name=f"{name}.zip"
            )
        is_page = file in (REPORT, _COMPARISON_PAGE)
        folder = folder / COMPARISON if file == _COMPARISON_PAGE else folder
        kind = _TYPES[".html"] if is_page else None
        response = send_from_directory(
            folder, plain_name(file), mimetype=kind, as_attachment=not is_page
        )
        response.headers["Content-Security-Policy"] = "frame-ancestors 'self'"  # it has its own
        return response

    return routes
