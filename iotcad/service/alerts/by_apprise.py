"""Mail, ntfy, Slack, webhooks and Apprise's other services, with a short-lived process for each message.

The daemon thus never carries Apprise's plugins, and an attempt that hangs can be ended, which a thread's cannot.
"""

import json
import subprocess
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import asdict

from iotcad.config.alerts import AlertsConfig, RouteConfig
from iotcad.errors import UsageError
from iotcad.service.alerts.sender import Undelivered
from iotcad.service.alerts.snapshot import Snapshot
from iotcad.service.alerts.wording import Message, word
from iotcad.store.records.outbox import Alert

WORKER = (sys.executable, "-P", "-m", "iotcad.service.alerts.apprise_worker")
START_SECONDS = 30.0  # for the worker to load on a busy machine; the route's timeout counts from then


class ByApprise:
    longest_pause = 120.0
    warning = None

    def __init__(self, alerts: AlertsConfig, route: RouteConfig) -> None:
        self._alerts, self._route = alerts, route
        self._process: subprocess.Popen[bytes] | None = None
        self._attempt: Future[None] = Future()
        self._closed = self.ready = False

    def show(self, snapshot: Snapshot) -> None:
        """These receivers keep no state."""

    def send(self, alerts: Sequence[Alert], reached: frozenset[str] = frozenset()) -> None:
        self._attempt = Future()
        message = word(alerts, self._alerts.name, self._alerts.dashboard) if alerts else None
        work = message, reached, self._attempt
        threading.Thread(target=self._attempt_delivery, args=work, name="alert", daemon=True).start()

    def done(self) -> bool:
        if finished := self._attempt.done():
            self._attempt.result()
            self.ready = True
        return finished

    def close(self) -> None:
        self._closed = True
        if self._process:
            self._process.kill()

    def _attempt_delivery(self, message: Message | None, reached: frozenset[str], attempt: Future[None]) -> None:
        try:
            self._work(message, reached)
        except Undelivered as error:
            attempt.set_exception(error)
        except UsageError as error:
            attempt.set_exception(Undelivered(str(error)))
        except OSError as error:
            attempt.set_exception(Undelivered(f"the process that sends cannot be started: {error.strerror}"))
        else:
            attempt.set_result(None)

    def _work(self, message: Message | None, reached: frozenset[str]) -> None:
        assert self._route.url
        # Over a pipe, since anyone can read a command line.
        job = {
            "url": self._route.url.reveal(),
            "timeout": self._route.timeout,
            "message": message and asdict(message),
            "reached": sorted(reached),
        }
        pipe = subprocess.PIPE
        with subprocess.Popen(WORKER, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, process_group=0) as process:
            self._process = process
            with suppress(subprocess.TimeoutExpired, ValueError):
                if not self._closed:
                    answer, _ = process.communicate(json.dumps(job).encode(), START_SECONDS + self._route.timeout)
                    problem, taken_by = json.loads(answer)
                    if problem:
                        raise Undelivered(problem, frozenset(taken_by))
                    return
            process.kill()
        raise Undelivered(f"the process that sends gave no answer (status {process.returncode})")
