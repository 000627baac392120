"""The daemon's lines on standard error: quiet when all is well."""

import logging
import os
import sys
import time

from iotcad.detect.records import Incident
from iotcad.store.times import duration
from iotcad.text import one_line, verdict_heading

log = logging.getLogger(__name__)

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}  # syslog's; anything worse is 3


class _Formatter(logging.Formatter):
    """journald stamps each line itself, and takes its priority from a prefix."""

    def __init__(self, journald: bool) -> None:
        super().__init__()
        self._journald = journald

    def format(self, record: logging.LogRecord) -> str:
        if self._journald:
            prefix = f"<{_PRIORITIES.get(record.levelno, 3)}>"
        else:
            prefix = time.strftime("%Y-%m-%d %H:%M:%SZ ", time.gmtime(record.created))
            prefix += f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        lines = super().format(record).split("\n")
        return "\n".join(prefix + one_line(line) for line in lines)


def start(verbose: bool = False) -> None:
    stream = os.fstat(sys.stderr.fileno())
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.raiseExceptions = False  # a full disk can hold the log file too
    for package in ("iotcad", "iotcad_drivers"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)


class IncidentLogger:
    """A listener that writes one line when an incident opens, one if it changes kind, and one when it ends."""

    def __init__(self) -> None:
        self._open: dict[int, str] = {}

    def __call__(self, incident: Incident) -> None:
        if incident.ended_at is not None:
            self._open.pop(incident.id, None)
            lasted = duration(incident.ended_at - incident.started_at)
            log.info("verdict %d (%s) ended after %s: %s", incident.id, incident.kind, lasted, incident.ending)
        elif self._open.get(incident.id) != incident.kind:
            self._open[incident.id] = incident.kind
            name = verdict_heading(incident.kind, incident.fault, incident.confidence)
            log.info("verdict %d: %s. %s", incident.id, name, incident.explanation)
