"""Replay spread by site. Each task is `iotcad replay` on one site, and leaves that site's state folder."""

import hashlib
import json
import logging
import secrets
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from iotcad.config import load
from iotcad.errors import IotcadError, UsageError
from iotcad.fleet.spark.session import LOG, Report, session, spread
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.reader import read, stem
from iotcad.service.replay import replay
from iotcad.service.training.in_process import InProcess
from iotcad.store.db import disk, lock

CONFIG = "config.yaml"  # in a site's folder, it is that site's own
SUMMARY = "replay.json"
FORMAT = 1  # of the summary
ASIDE = ".aside-"

Result = dict[str, Any]  # a site's summary, or its `error`

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Site:
    name: str
    files: tuple[Path, ...]
    config: Path | None


@dataclass(frozen=True)
class ReplayPlan:
    """What all sites have in common."""

    out: Path
    options: Options
    train_until: float | None


def find(paths: Sequence[Path], config: Path | None) -> list[Site]:
    """A site is a file, or a folder of files, and is named after it."""
    sites: dict[str, Site] = {}
    for given in paths:
        path, own = given.parent.resolve() / given.name, config
        if given.is_dir():
            path = given.resolve() if given.name in ("", "..") else path
            files = [it for it in sorted(path.iterdir()) if it.is_file() and it.name[0] != "." and it.name != CONFIG]
            name, own = path.name, path / CONFIG if (path / CONFIG).is_file() else config
        else:
            files = [path] if path.is_file() else []
            name = stem(path)
        if not files:
            raise UsageError(f"{given}: a site is a file, or a folder with files in it")
        if name in sites or name in ("", LOG, lock.NAME) or name[0] == ".":
            raise UsageError(f"{given}: the name {name!r} is taken; the files of one site go in one folder")
        sites[name] = Site(name, tuple(files), own and own.resolve())
    for each in {config, *(site.config for site in sites.values())}:
        load(each)  # a mistake shows now, and not once for each site
    return list(sites.values())


def replay_sites(
    sites: Sequence[Site], plan: ReplayPlan, master: str | None, report: Report, warn: Callable[[str], None]
) -> dict[str, Result]:
    """A site that fails stops no other. One that an earlier run has finished is not done again."""
    plan.out.mkdir(parents=True, exist_ok=True)
    # The largest first, so that no worker starts on it when the others are nearly done.
    ordered = sorted(sites, key=lambda site: -sum(file.stat().st_size for file in site.files))
    with lock.acquire(plan.out, "spark replay"), session(master, plan.out, warn) as spark:
        results = spread(spark, partial(_attempt, plan), ordered, report)
        for aside in plan.out.glob(f"{ASIDE}*"):  # of tasks that were killed
            shutil.rmtree(aside, ignore_errors=True)
    return dict(sorted((site.name, result) for site, result in zip(ordered, results, strict=True)))


def _attempt(plan: ReplayPlan, site: Site) -> Result:
    logging.getLogger("iotcad.service").setLevel(logging.ERROR)  # the summary says it all
    try:
        return _once(plan, site)
    except IotcadError as error:
        return {"error": str(error)}
    except OSError as error:
        shared = "; every worker needs the sites and --out at the same paths" * isinstance(error, FileNotFoundError)
        return {"error": f"{error.filename or plan.out}: {error.strerror or error}{shared}"}
    except Exception as error:  # it would end the whole job
        log.exception("replaying %s failed", site.name)
        return {"error": f"{error!r}; the worker's log has more"}


def _once(plan: ReplayPlan, site: Site) -> Result:
    """A task may be killed at any point, or run twice at once: the state folder appears whole, by one rename."""
    state, inputs = plan.out / site.name, _digest(plan, site)
    if not state.exists():
        aside = plan.out / f"{ASIDE}{secrets.token_hex(8)}"
        aside.mkdir()
        # SQLite's WAL does not work on a network's disk, so the replay runs on the worker's own.
        with tempfile.TemporaryDirectory(prefix="iotcad-replay-") as scratch:
            began = time.monotonic()
            with read(site.files, plan.options) as recording:
                summary = replay(recording, Path(scratch), load(site.config), plan.train_until, trainer=InProcess())
            facts = {"format": FORMAT, "inputs": inputs, "seconds": time.monotonic() - began}
            facts |= {"notes": recording.report.notes, **summary.public()}
            shutil.copytree(scratch, aside / "state")
        (aside / "state" / SUMMARY).write_text(json.dumps(facts, indent=1))
        (aside / "state").chmod(aside.stat().st_mode)  # a temporary folder is private
        for path in aside.rglob("*"):
            disk.sync(path)
        try:
            (aside / "state").rename(state)
        except OSError:
            if not state.exists():
                raise
        disk.sync(plan.out)
    with suppress(OSError, ValueError, KeyError):
        found = json.loads((state / SUMMARY).read_bytes())
        if (found.pop("format"), found.pop("inputs")) == (FORMAT, inputs):
            return dict(found)
    raise IotcadError(f"{state} holds something else than a replay of these files; remove it, or choose another --out")


def _digest(plan: ReplayPlan, site: Site) -> str:
    digest = hashlib.sha256(json.dumps([asdict(plan.options), plan.train_until]).encode())
    for path in filter(None, (*site.files, site.config)):
        with path.open("rb") as file:
            digest.update(path.name.encode() + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
