"""Turning records into pages. Jinja escapes every value, so a name from the field is always text."""

import hashlib
import re
from contextlib import AbstractContextManager
from datetime import UTC, datetime, tzinfo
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
from iotcad.text import counted, figure, how_sure, reading_text
from iotcad.web import titles

STATIC = Path(__file__).with_name("static")
ISO_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?Z")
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
    """A count, a score or a limit, to four digits."""
    return "–" if value is None else _with_minus(figure(value, 4))


def measured(value: float | None) -> str:
    """A reading, with the digits that the sensor gave."""
    return "–" if value is None else _with_minus(reading_text(value))


def _with_minus(text: str) -> str:
    return f"−{text[1:]}" if text.startswith("-") else text


@jinja2.pass_context
def _subject(context: jinja2.runtime.Context, incident: Incident) -> str:
    return titles.of(incident, context["locations"])


@jinja2.pass_context
def _local(context: jinja2.runtime.Context, message: str) -> str:
    """A message, with its times in the page's zone in place of UTC."""

    def localised(found: re.Match[str]) -> str:
        try:
            return _when(context, datetime.fromisoformat(found[0]).timestamp())
        except (ValueError, OverflowError):  # a device's own text only looks like a time
            return found[0]

    return ISO_TIME.sub(localised, message)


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
    environment.filters.update(number=number, counted=counted, duration=duration, when=_when, subject=_subject)
    environment.filters.update(how_sure=how_sure, measured=measured, local=_local)
    environment.filters["css"] = lambda words: words.replace(" ", "-")
    version = hashlib.sha256(b"".join(static_files().values())).hexdigest()[:10]
    environment.globals |= {"link": link, "KINDS": KINDS, "STATES": list(SensorState), "static_version": version}
    return environment


def text(template: str, zone: tzinfo, **values: Any) -> str:
    return _environment().get_template(template).render(zone=zone, **values)


def page(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    signed_in = request.app.state.rules.cookie in request.cookies and template != "login.html"
    return HTMLResponse(text(template, zone_of(request), signed_in=signed_in, **values), status)
