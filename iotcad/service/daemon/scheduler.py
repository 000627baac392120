"""The daemon's timed work, as jobs of APScheduler. A job only raises a flag, and the loop then does the work.

Each job is one date at a time, since after a clock step an interval job would list every run that it had missed.
"""

import logging
import math
import threading
from datetime import UTC, datetime
from typing import NamedTuple

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler


class _Job(NamedTuple):
    time: float
    due: threading.Event


class Scheduler:
    """Times are seconds since 1970."""

    def __init__(self) -> None:
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self._jobs: dict[str, _Job] = {}
        self._held_until = -math.inf
        self._scheduler = BackgroundScheduler(timezone=UTC, executors={"default": DebugExecutor()})
        self._scheduler.start()

    def run_by(self, name: str, time: float) -> None:
        """Makes the job due at this time, unless it is set for an earlier one."""
        time = max(time, self._held_until)
        if name not in self._jobs or time < self._jobs[name].time:
            self._set(name, time)

    def hold(self, until: float) -> None:
        """No job is due before this time."""
        self._held_until = until
        for name, job in list(self._jobs.items()):
            self._set(name, max(job.time, until))

    def clock_jumped(self, now: float) -> None:
        """Makes every job due. APScheduler itself notices neither a step of the clock nor the end of a sleep."""
        self._held_until = -math.inf
        for name in list(self._jobs):
            self._set(name, now)

    def take(self, name: str) -> bool:
        """Whether the job is due. If so, it is done with, until `run_by` sets it again."""
        due = name in self._jobs and self._jobs[name].due.is_set()
        if due:
            del self._jobs[name]
        return due

    def stop(self) -> None:
        self._scheduler.shutdown()

    def _set(self, name: str, time: float) -> None:
        job = _Job(time, threading.Event())
        self._jobs[name] = job
        date = datetime.fromtimestamp(time, UTC)
        self._scheduler.add_job(
            job.due.set, "date", run_date=date, id=name, replace_existing=True, misfire_grace_time=None
        )
