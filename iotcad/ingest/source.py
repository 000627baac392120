"""Keeps one driver running: retries it with back-off, replaces it when it hangs, and logs each loss and return once."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from iotcad.config import Config
from iotcad.config.credentials import fingerprint
from iotcad.errors import IotcadError
from iotcad.ingest import plugins
from iotcad.ingest.driver import Driver
from iotcad.ingest.intake import Intake, printable
from iotcad.ingest.records import SourceHealth, SourceState
from iotcad.ingest.sink import Attempt

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS = 0.25
LONGEST_RETRY_SECONDS = 15.0  # short, so that a cable that is plugged back in works soon
STEADY_SECONDS = 60.0  # up for this long, and earlier failures are forgotten
MAX_FLAPS = 3  # losses in a row that are logged; after them, a return is logged only once it is steady
PAUSE_SECONDS = 10.0  # a longer pause between checks means that the whole process was stopped
MAX_HUNG = 3  # hung threads that may be left behind, since Python cannot end one


class Source:
    def __init__(
        self, name: str, driver: Driver, config: Config, cursors: Mapping[str, str], units: Mapping[str, str]
    ) -> None:
        self.name, self.driver = name, driver
        self.credentials = fingerprint(driver)
        self.intake = Intake(name, config, cursors, units)
        self.intake.redact = self.without_secrets
        self.tap: Callable[[str, bytes], None] | None = None  # sees each raw message; set only by a probe
        self._stopped = threading.Event()
        self._attempt: Attempt | None = None
        self._thread: threading.Thread | None = None
        self._hung: list[threading.Thread] = []
        self._state, self._since = SourceState.STARTING, time.time()
        self._entered = self._watched = time.monotonic()
        self._error: str | None = None
        self._delay = FIRST_RETRY_SECONDS
        self._restarts = self._flaps = 0
        self._loss_logged = self._unstored_logged = self._devices_logged = False
        self._warning_logged: str | None = None

    def start(self) -> None:
        self._thread = threading.Thread(target=self._keep_running, name=f"source {self.name}", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        with self.intake.lock:
            self._stopped.set()
            if self._attempt:
                self._attempt.stopping.set()
            self.intake.lock.notify_all()

    def join(self, seconds: float) -> None:
        if self._thread:
            self._thread.join(seconds)
        if attempt := self._attempt:
            attempt.close()
        self.intake.stamps_due = 0.0

    def watch(self) -> None:
        now, limit = time.monotonic(), self.intake.sensor_map.source.hang_after
        with self.intake.lock:
            if self._stopped.is_set():
                return
            if self._attempt and now - self._watched > PAUSE_SECONDS:
                self._attempt.alive_at = now
            self._watched = now
            if not self.tap:
                self._log_intake()
            if self._state is SourceState.UP and now - self._entered > STEADY_SECONDS:
                self._delay, self._flaps = FIRST_RETRY_SECONDS, 0
                self._log_return()
            if self._thread and self._attempt and now - self._attempt.alive_at > max(limit, 0.5):
                self._attempt.close()
                self._hung.append(self._thread)
                self._attempt = self._thread = None
                self._lost(SourceState.HUNG, f"the driver has not answered for {limit:g} s")
            self._hung = [thread for thread in self._hung if thread.is_alive()]
            if self._state is SourceState.HUNG and not self._thread and len(self._hung) < MAX_HUNG:
                self._restarts += 1
                self.start()

    def health(self) -> SourceHealth:
        intake = self.intake
        with intake.lock:
            return SourceHealth(
                source=self.name,
                driver=intake.sensor_map.source.driver,
                state=self._state,
                since=self._since,
                error=self._error,
                last_reading=intake.last_reading,
                readings=intake.count,
                rejected=dict(intake.rejected),
                last_rejected=intake.last_rejected and self.without_secrets(intake.last_rejected),
                restarts=self._restarts,
                throttled=intake.throttled,
                unstored=self._unstored(),
                warning=intake.warning and self.without_secrets(intake.warning),
            )

    def _unstored(self) -> str | None:
        intake = self.intake
        if intake.unstored.is_overdue(stored_before=bool(intake.count)) or (self.tap and intake.unstored.messages):
            return self.without_secrets(intake.unstored.explain(intake.sensor_map.source.discovers))
        return None

    def _log_intake(self) -> None:
        if (unstored := self._unstored()) and not self._unstored_logged:
            log.warning("%s %s", self.name, unstored)
        elif self._unstored_logged and not unstored:
            log.info("%s stores readings now", self.name)
        self._unstored_logged = bool(unstored)
        if (warning := self.intake.warning) and warning != self._warning_logged:
            log.warning("%s %s", self.name, self.without_secrets(warning))
        self._warning_logged = warning
        if (note := self.intake.parser.devices.note) and not self._devices_logged:
            self._devices_logged = True
            log.warning("%s: %s", self.name, printable(self.without_secrets(note), 600))

    def _keep_running(self) -> None:
        while True:
            with self.intake.lock:
                if self._stopped.is_set():
                    return
                attempt = self._attempt = Attempt(self.intake, self._up, self.tap, retrying=self._restarts > 0)
            try:
                self.driver.run(attempt)
                problem = "the driver ended"
            except BaseException as error:  # sys.exit() in someone's driver, too
                problem = printable(self.without_secrets(_explain(error)), 300)
            with self.intake.lock:
                attempt.close()
                if self._attempt is not attempt or self._stopped.is_set():
                    return
                self._attempt = None
                self._lost(SourceState.DOWN, problem)
                delay, self._delay = self._delay, min(2 * self._delay, LONGEST_RETRY_SECONDS)
                self._restarts += 1
            self._stopped.wait(delay)

    def _enter(self, state: SourceState, error: str | None) -> None:
        if state is not self._state:
            self._state, self._since, self._entered = state, time.time(), time.monotonic()
        self._error = error

    def _up(self) -> None:
        with self.intake.lock:
            self._enter(SourceState.UP, None)
            if self._flaps < MAX_FLAPS:
                self._log_return()

    def _lost(self, state: SourceState, error: str) -> None:
        self._enter(state, error)
        if not self._loss_logged and not self.tap:
            self._loss_logged, self._flaps = True, self._flaps + 1
            log.warning("%s is %s, and will be retried: %s", self.name, state, error)

    def _log_return(self) -> None:
        if self._loss_logged:
            self._loss_logged = False
            log.info("%s is back", self.name)

    def without_secrets(self, text: str) -> str:
        for secret in plugins.secrets(self.driver).values():
            with suppress(IotcadError):
                text = text.replace(secret.reveal(), "***")
        return text


def _explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, ModuleNotFoundError):
        return f"it needs the Python module {error.name}, which is not installed"
    return str(error) if isinstance(error, OSError | IotcadError) else f"{type(error).__name__}: {error}"
