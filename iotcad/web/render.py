"""Turning records into pages. Jinja escapes every value, so a name from the field is always text."""

import hashlib
from contextlib import AbstractContextManager
from datetime import UTC, tzinfo
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlencode
from zoneinfo import ZoneInfo

import jinja2
from fastapi import Request
from fastapi.responses import HTMLResponse

from iotcad.detect.records import Incident, Kind
from iotcad.store.db import database
from iotcad.store.queries.sensor_states import SensorState
from iotcad.store.times import duration, moment
from iotcad.text import counted, how_sure, listed

STATIC = Path(__file__).with_name("static")
KINDS = {Kind.EA: "Real event", Kind.SDA: "Faulty sensor", Kind.UNDETERMINED: "Undetermined"}


def reading(request: Request) -> AbstractContextManager[database.Db]:
    return database.read(request.app.state.folder)


def zone_of(request: Request) -> tzinfo:
    """The browser's time zone, which the page's script leaves in a cookie."""
    try:
        return ZoneInfo(unquote(request.cookies["iotcad-zone"])[:64])
    except (KeyError, ValueError, OSError):
        return UTC


def number(value: float | None) -> str:
    """Four digits or so: enough to read a sensor by."""
    if value is None:
        return "–"
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"
    return text.replace("-", "−", 1) if value < 0 else text


def subject(incident: Incident) -> str:
    """Names the sensor that the charts show, which has the highest score."""
    return listed(sorted(incident.sensors, key=lambda name: -incident.votes.get(name, 0.0)), 1) or "no sensor"


def link(path: str, **query: object) -> str:
    given = urlencode({key: value for key, value in query.items() if value not in (None, "")})
    return f"{path}?{given}" if given else path


@jinja2.pass_context
def _when(context: jinja2.runtime.Context, seconds: float | None) -> str:
    if seconds is None:
        return "–"
    local = moment(seconds).astimezone(context["zone"])
    return f"{local.day} {local:%b %Y, %H:%M:%S}"


@cache
def static_files() -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in sorted(STATIC.iterdir())}


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(number=number, counted=counted, duration=duration, when=_when, subject=subject)
    environment.filters["how_sure"] = how_sure
    environment.filters["css"] = lambda words: words.replace(" ", "-")
    version = hashlib.sha256(b"".join(static_files().values())).hexdigest()[:10]
    environment.globals |= {"link": link, "KINDS": KINDS, "STATES": list(SensorState), "static_version": version}
    return environment


def text(template: str, zone: tzinfo, **values: Any) -> str:
    return _environment().get_template(template).render(zone=zone, **values)


def page(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    return HTMLResponse(text(template, zone_of(request), **values), status)
