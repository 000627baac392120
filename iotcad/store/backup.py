"""A consistent copy of a state folder, taken while its daemon runs. The copy is itself a state folder."""

import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from iotcad.errors import IotcadError, UsageError
from iotcad.store import generations
from iotcad.store.db import database, disk


@dataclass(frozen=True)
class Backup:
    folder: Path
    bytes: int
    verdicts: int
    models: list[int]
    skipped: list[str]  # damaged models


def make(folder: Path, target: Path) -> Backup:
    target = target.resolve()
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise UsageError(f"{target} already exists, and a backup overwrites nothing; name a new or empty folder")
    # An empty folder may be a mount point, which cannot be renamed over, so the work is done inside it.
    made, aside = not target.exists(), target / f".part-{os.getpid()}"
    try:
        with database.read(folder) as db:
            aside.mkdir(parents=True)
            verdicts = _copy_database(db, aside / database.NAME)
        models, skipped = _copy_models(folder, aside)
        for name in (generations.FOLDER, database.NAME):  # the database last: with it there, the backup is whole
            (aside / name).rename(target / name)
        aside.rmdir()
        disk.sync(target)
        disk.sync(target.parent)
    except BaseException:
        shutil.rmtree(target if made else aside, ignore_errors=True)
        raise
    size = sum(path.stat().st_size for path in target.rglob("*") if path.is_file())
    return Backup(target, size, verdicts, models, skipped)


def _copy_database(db: database.Db, copy: Path) -> int:
    try:
        db.execute("vacuum into ?", (str(copy),))
    except sqlite3.OperationalError as error:
        raise database.explain(error, copy.parent.parent) from error
    disk.sync(copy)
    with closing(database.connect_read_only(copy)) as copied:
        if (finding := copied.execute("pragma quick_check(1)").fetchone()[0]) != "ok":
            raise IotcadError(f"the copy fails its integrity check: {finding}")
        return int(copied.execute("select count(*) from verdicts").fetchone()[0])


def _copy_models(folder: Path, target: Path) -> tuple[list[int], list[str]]:
    copied, skipped = [], []
    (target / generations.FOLDER).mkdir()
    for adopted in (folder / generations.FOLDER).glob("[!.]*.npz"):  # a fleet's weights
        disk.sync(Path(shutil.copy(adopted, target / generations.FOLDER)))
    for number in reversed(generations.numbers(folder)):
        source, copy = generations.path(folder, number), generations.path(target, number)
        try:
            generations.read(folder, number)
            shutil.copytree(source, copy)
        except (IotcadError, OSError) as error:
            shutil.rmtree(copy, ignore_errors=True)
            if source.exists() and isinstance(error, OSError):
                raise
            if source.exists():  # else it was pruned meanwhile
                skipped.append(f"model {number} is left out: {error}")
            continue
        for path in (*copy.iterdir(), copy, copy.parent):
            disk.sync(path)
        copied.append(number)
    return copied, skipped
