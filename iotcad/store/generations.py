"""Trained models as numbered folders under models/. A folder with a number is whole, or it does not load."""

import hashlib
import json
import logging
import os
import secrets
import shutil
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from iotcad.errors import IotcadError
from iotcad.store.db import disk
from iotcad.store.times import iso

FOLDER = "models"
MANIFEST = "manifest.json"
FORMAT = 1
ASIDE = ".aside-"

log = logging.getLogger(__name__)
M = TypeVar("M")


@dataclass(frozen=True)
class Loaded(Generic[M]):
    number: int
    model: M
    info: dict[str, Any]
    skipped: tuple[str, ...]  # why each newer generation did not load


def path(folder: Path, number: int) -> Path:
    return folder / FOLDER / f"{number:06}"


def numbers(folder: Path) -> list[int]:
    """Newest first."""
    names = (found.name for found in (folder / FOLDER).glob("[0-9]*"))
    return sorted((int(name) for name in names if name.isdecimal() and name == f"{int(name):06}"), reverse=True)


def prepare(folder: Path, files: Mapping[str, bytes], info: Mapping[str, Any] | None = None) -> Path:
    """Write and sync a generation where nothing will load it."""
    if odd := [name for name in files if name != Path(name).name or name in (MANIFEST, "", "..")]:
        raise ValueError(f"a model's files need plain names, not {odd}")
    aside = folder / FOLDER / f"{ASIDE}{os.getpid()}-{secrets.token_hex(4)}"
    manifest = {
        "format": FORMAT,
        "created_at": iso(round(time.time())),
        "info": dict(info or {}),
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
    }
    try:
        disk.make_folder(aside.parent)
        aside.mkdir()
        for name, content in {**files, MANIFEST: json.dumps(manifest, indent=1).encode()}.items():
            (aside / name).write_bytes(content)
            disk.sync(aside / name)
        disk.sync(aside)
    except OSError as error:
        shutil.rmtree(aside, ignore_errors=True)
        raise IotcadError(f"cannot write a model to {aside.parent}: {error.strerror}") from error
    return aside


def publish(folder: Path, aside: Path) -> int:
    """Give a prepared generation the next number."""
    number = max(numbers(folder), default=0) + 1
    try:
        aside.rename(path(folder, number))
        disk.sync(folder / FOLDER)
    except OSError as error:
        raise IotcadError(f"cannot publish {path(folder, number)}: {error.strerror}") from error
    return number


def replace(folder: Path, number: int, aside: Path) -> None:
    """Put a prepared generation in the place of a stored one."""
    place, retired = path(folder, number), aside.with_name(f"{aside.name}-retired")
    try:
        place.rename(retired)
        aside.rename(place)
        disk.sync(folder / FOLDER)
    except OSError as error:
        if retired.exists() and not place.exists():
            retired.rename(place)
        raise IotcadError(f"cannot replace {place}: {error.strerror}") from error
    shutil.rmtree(retired, ignore_errors=True)


class StoredFiles(Mapping[str, bytes]):
    """A generation's files. Each is read when it is asked for, and checked against the manifest."""

    def __init__(self, folder: Path, number: int) -> None:
        self._place = path(folder, number)
        try:
            manifest = json.loads(self._read(MANIFEST))
            if manifest["format"] > FORMAT:
                raise IotcadError(f"it is from a newer iotcad (format {manifest['format']}; this one knows {FORMAT})")
            self._checksums: dict[str, str] = dict(manifest["sha256"])
            self.info: dict[str, Any] = dict(manifest["info"])
        except (ValueError, KeyError, TypeError) as error:
            raise IotcadError(f"{MANIFEST} is damaged") from error

    def __getitem__(self, name: str) -> bytes:
        checksum, content = self._checksums[name], self._read(name)
        if hashlib.sha256(content).hexdigest() != checksum:
            raise IotcadError(f"{name} does not match its checksum")
        return content

    def __iter__(self) -> Iterator[str]:
        return iter(self._checksums)

    def __len__(self) -> int:
        return len(self._checksums)

    def _read(self, name: str) -> bytes:
        try:
            return (self._place / Path(name).name).read_bytes()
        except OSError as error:
            raise IotcadError(f"{Path(name).name}: {error.strerror}") from error
        except (ValueError, TypeError) as error:
            raise IotcadError(f"{MANIFEST} is damaged") from error


def read(folder: Path, number: int) -> tuple[dict[str, bytes], dict[str, Any]]:
    """All of a generation's files, and its info."""
    files = StoredFiles(folder, number)
    return dict(files), files.info


def load(folder: Path, parse: Callable[[Mapping[str, bytes]], M], number: int | None = None) -> Loaded[M] | None:
    """The newest generation that is whole and that `parse` takes; or just the one with this number."""
    skipped: list[str] = []
    for candidate in numbers(folder) if number is None else [number]:
        try:
            files = StoredFiles(folder, candidate)
            deque(files.values(), maxlen=0)  # checks every file, with one in memory at a time
            return Loaded(candidate, parse(files), files.info, tuple(skipped))
        except IotcadError as error:
            skipped.append(f"model {path(folder, candidate)} cannot be used: {error}")
            log.warning("%s", skipped[-1])
    return None


def prune(folder: Path, keep: int = 3, serving: int | None = None) -> None:
    """Keep the newest few, the one serving and the one before it; sweep up after writers that died."""
    found = numbers(folder)
    spared = {*found[: max(keep, 1)], *[number for number in found if number <= (serving or 0)][:2]}
    for number in set(found) - spared:
        shutil.rmtree(path(folder, number), ignore_errors=True)
    for aside in (folder / FOLDER).glob(f"{ASIDE}*"):
        if not _writer_lives(aside):
            shutil.rmtree(aside, ignore_errors=True)


def _writer_lives(aside: Path) -> bool:
    try:
        os.kill(int(aside.name.split("-")[1]), 0)
    except (OSError, ValueError):
        return False
    return True
