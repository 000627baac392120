"""How other processes hand work to the writer: one file for each request, and one for its outcome.

Files, because they last while no daemon runs, need no socket, and follow the state folder's permissions.
"""

import json
import os
import secrets
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from iotcad.errors import IotcadError
from iotcad.store.db import disk

FOLDER = "inbox"
FORMAT = 1
MAX_WAITING = 1000  # requests; more means that nobody serves them
MAX_BYTES = 16 * 2**20
FORGOTTEN_AFTER = 3600.0  # seconds until an outcome that nobody fetched is removed


@dataclass(frozen=True)
class Request:
    action: str
    arguments: dict[str, Any]
    payload: bytes


@dataclass(frozen=True)
class RequestOutcome:
    done: bool  # False: it is still waiting for a daemon
    message: str
    result: dict[str, Any] = field(default_factory=dict)
    refused: bool = False


def post(folder: Path, action: str, arguments: dict[str, Any], payload: bytes = b"") -> Path:
    inbox = folder / FOLDER
    path = inbox / f"{time.time_ns():020}-{secrets.token_hex(4)}.{action}.request"
    try:
        inbox.mkdir(exist_ok=True)
        if len(_names(inbox, ".request")) >= MAX_WAITING:
            raise IotcadError(f"{MAX_WAITING} requests are already waiting in {inbox}; is the daemon running?")
        disk.write_whole(path, json.dumps({"format": FORMAT, "arguments": arguments}).encode() + b"\n" + payload)
    except OSError as error:
        raise IotcadError(f"cannot leave a request in {inbox.resolve()}: {error.strerror}") from error
    return path


def _names(inbox: Path, suffix: str) -> list[str]:
    try:
        return sorted(name for name in os.listdir(inbox) if name.endswith(suffix))  # noqa: PTH208 (polled often)
    except OSError:
        return []


def waiting(folder: Path, actions: Collection[str]) -> list[Path]:
    """The requests for these actions, oldest first."""
    names = _names(folder / FOLDER, ".request")
    return [folder / FOLDER / name for name in names if name.split(".")[-2] in actions]


def open_request(path: Path) -> Request:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        head, _, payload = content.partition(b"\n")
        fields = json.loads(head)
        if len(content) > MAX_BYTES or fields["format"] > FORMAT:
            raise ValueError("it is too large, or from a newer iotcad")
        return Request(path.name.split(".")[-2], dict(fields["arguments"]), payload)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise IotcadError(f"the request {path} cannot be read: {error}") from error


def serve(path: Path, carry_out: Callable[[Request], RequestOutcome | None]) -> RequestOutcome | None:
    """Answers a request, with a refusal if it is wrong. If `carry_out` returns None, the request goes on waiting."""
    try:
        outcome = carry_out(open_request(path))
    except IotcadError as error:
        outcome = RequestOutcome(True, str(error), refused=True)
    except (KeyError, ValueError, TypeError, IndexError, OverflowError, EOFError) as error:
        outcome = RequestOutcome(True, f"the request {path.name} is malformed: {error!r}", refused=True)
    if outcome:
        answer(path, outcome)
    return outcome


def answer(path: Path, outcome: RequestOutcome) -> None:
    with suppress(OSError):  # on a full disk the work is done all the same, and must not be done for ever
        disk.write_whole(path.with_suffix(".outcome"), json.dumps(asdict(outcome)).encode())
    with suppress(OSError):
        path.unlink()


def collect(path: Path) -> RequestOutcome | None:
    """Take the outcome of a request, if it has been served."""
    if path.exists():
        return None
    try:
        outcome = RequestOutcome(**json.loads(path.with_suffix(".outcome").read_bytes()))
    except FileNotFoundError:
        return RequestOutcome(
            True, "the daemon took the request but could not write its answer; is the disk full?", {}, True
        )
    with suppress(OSError):
        path.with_suffix(".outcome").unlink()
    return outcome


def sweep(folder: Path) -> None:
    for name in _names(folder / FOLDER, ".outcome") + _names(folder / FOLDER, ".part"):
        with suppress(OSError):
            if abs(time.time() - (folder / FOLDER / name).stat().st_mtime) > FORGOTTEN_AFTER:
                (folder / FOLDER / name).unlink()
