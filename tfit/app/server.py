"""The page's server. It listens on this computer only, and answers only the page that it opened."""

import io
import logging
import secrets
import time
from importlib.resources import files
from typing import Any

from flask import Blueprint, Flask, Response, abort, current_app, request, send_file
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge
from werkzeug.serving import BaseWSGIServer, make_server

from tfit.app.choices import FIELDS, describe_fields
from tfit.app.downloads import build_download
from tfit.app.session import ROLES, Session
from tfit.app.views import render_outcome
from tfit.errors import InputError, make_unknown_error
from tfit.fitting.problem.parameters import TEMPERATURE_RANGE_K
from tfit.fitting.values import check_span
from tfit.molecule.catalogue import find_dataset, systems
from tfit.report.contents.facts import strip_folders
from tfit.report.contents.shown import add_range
from tfit.report.pages.charts import render_working_chart
from tfit.report.pages.page import read_asset

HOST = "127.0.0.1"
MOST_MEGABYTES, MOST_FILES = 200, 1000  # of one drop, which is copied to a temporary folder
_TOO_MUCH = f"The page takes up to {MOST_MEGABYTES} MB and {MOST_FILES} files at a time; the command takes more."
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",  # the address holds the token
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

page = Blueprint("page", __name__)


def open_server(session: Session, port: int = 0) -> tuple[BaseWSGIServer, str]:
    """A server that is bound but not yet serving, and the address of its page, whose path is a secret token."""
    token, app = secrets.token_urlsafe(24), Flask(__name__, static_folder=None)
    app.config.update(MAX_CONTENT_LENGTH=MOST_MEGABYTES * 10**6, MAX_FORM_PARTS=MOST_FILES, SESSION=session)
    app.register_blueprint(page, url_prefix=f"/{token}")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)  # or it would print each request
    server = make_server(HOST, port, app, threaded=True)
    return server, f"http://{HOST}:{server.port}/{token}/"


def _get_session() -> Session:
    return current_app.config["SESSION"]


@page.before_app_request
def refuse_other_sites() -> None:
    """A page of another site can send requests here, and can give its own name this computer's address."""
    host = request.headers.get("Host", "")
    if host.partition(":")[0] not in (HOST, "localhost") or request.origin not in (None, f"http://{host}"):
        abort(403, "This page answers only itself.")


@page.after_app_request
def add_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


@page.app_errorhandler(InputError)
def explain_input_error(error: InputError) -> tuple[dict[str, str], int]:
    return {"error": str(error)}, 400


@page.app_errorhandler(HTTPException)
def explain_refusal(error: HTTPException) -> tuple[dict[str, Any], int]:
    reasons = {RequestEntityTooLarge.code: _TOO_MUCH, 404: "Open the whole address that fit-spectrum app printed."}
    return {"error": reasons.get(error.code or 0, error.description)}, error.code or 500


@page.get("/")
def send_page() -> str:
    return _read_own("index.html")


@page.get("/app.js")
def send_script() -> Response:
    return Response(read_asset("chart.js") + _read_own("app.js"), mimetype="text/javascript")


@page.get("/app.css")
def send_style() -> Response:
    return Response(read_asset("chart.css") + _read_own("app.css"), mimetype="text/css")


def _read_own(name: str) -> str:
    return files(__package__).joinpath("static", name).read_text("utf-8")


@page.get("/offer")
def send_offer() -> dict[str, Any]:
    """What never changes: the controls to build, and the limits."""
    named = [{"name": name, "help": find_dataset(name).transition} for name in systems()]
    limit = {"bytes": MOST_MEGABYTES * 10**6, "files": MOST_FILES, "sentence": _TOO_MUCH}
    return {"systems": named, "fields": describe_fields(), "limit": limit}


@page.get("/state")
def send_state() -> dict[str, Any]:
    session = _get_session()
    stage, choices = session.stage, session.choices  # read before the version, so that no outcome is missed
    names = {"spectra": list(map(strip_folders, choices.spectra))}
    names |= {role: [strip_folders(path)] for role, path in choices.helpers.items()}
    chosen = {name: getattr(choices, name) for name in ("system", "window", "mask", "fields")}
    progress = {"stage": stage, "seconds": time.monotonic() - session.started_s, "version": session.version}
    return {"files": names, "choices": chosen} | progress


@page.get("/view")
def send_view() -> dict[str, Any]:
    return render_outcome(_get_session().outcome)


@page.post(f"/files/<any({','.join(ROLES)}):role>")
def take_files(role: str) -> dict[str, Any]:
    """No files at all take back the earlier ones."""
    _get_session().take_files(role, [(file.filename or "", file.stream) for file in request.files.getlist("file")])
    return {}


@page.post("/systems")
def take_systems() -> dict[str, Any]:
    for name in (names := tuple(request.form.getlist("system"))):
        if name not in systems():
            raise make_unknown_error("system", name, systems())
    _get_session().change(system=names)
    return {}


@page.post("/fields")
def take_fields() -> dict[str, Any]:
    _get_session().change(fields={name: text for name in FIELDS if (text := request.form.get(name, "").strip())})
    return {}


@page.post("/ranges/<any(window,mask):kind>")
def take_range(kind: str) -> dict[str, Any]:
    """`add` or `remove` is a range, as LO:HI."""
    session = _get_session()
    ranges_nm = getattr(session.choices, kind)
    if "add" in request.form:
        ranges_nm = add_range(ranges_nm, _parse_range(request.form["add"]))
    else:
        ranges_nm = tuple(ends for ends in ranges_nm if ends != _parse_range(request.form["remove"]))
    session.change(**{kind: ranges_nm})
    return {}


def _parse_range(text: str) -> tuple[float, float]:
    try:
        return check_span("A range", tuple(map(float, text.split(":"))))
    except ValueError:
        raise InputError(f"{text!r} is not a range in nm such as 382:389.5.") from None


@page.post("/row/<int:row>")
def take_row(row: int) -> dict[str, Any]:
    _get_session().pick_row(row)
    return {}


@page.get("/by-hand")
def send_model_by_hand() -> dict[str, Any]:
    """The query holds temperatures, by the names of the sliders."""
    if (model := _get_session().outcome.by_hand) is None:
        raise InputError("There is no fit whose temperatures could be moved.")
    names = [name for roles in model.temperatures.values() for name in roles.values()]
    lowest_K, highest_K = TEMPERATURE_RANGE_K
    moved = {name: min(highest_K, max(lowest_K, request.args.get(name, model.start[name], float))) for name in names}
    return {"chart": render_working_chart(model.build_result(moved), by_hand=True)}


@page.get("/download/<name>")
def send_download(name: str) -> Response:
    session = _get_session()
    view = _parse_range(request.args["view"]) if request.args.get("view") else None
    content = build_download(session.outcome, session.folder, name, request.args, view)
    return send_file(io.BytesIO(content), as_attachment=True, download_name=name)
