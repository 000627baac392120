import sys
import threading
import time
from itertools import pairwise

import pytest

from iotcad.config import load
from iotcad.detect.records import Sensor
from iotcad.errors import UsageError
from iotcad.ingest import source
from iotcad.ingest.intake import MAX_WAITING
from tests.ingest.rig import Rig, wait_for

UNRULY = """
import threading, time
from iotcad.ingest.driver import Driver, Secret

RELEASE, RUNS = threading.Event(), []

class Unruly(Driver):
    does: str
    key: Secret | None = None

    def run(self, sink):
        RUNS.append(time.monotonic())
        if self.does == "fail":
            raise RuntimeError(f"login with {self.key.reveal()} failed" if self.key else "no")
        if self.does == "exit":
            raise SystemExit(3)
        if self.does == "flap":
            return sink.values({"t": 1})
        if self.does == "hang":
            RELEASE.wait()
            sink.values({"t": len(RUNS)})
        if self.does == "odd cursor":
            sink.values({"t": 1}, cursor=object())
        while self.does == "flood":
            if not sink.wait():
                return
            count = (sink.cursor or 0) + 1
            sink.values({"n": count}, cursor=count)
        for _ in sink.every():
            sink.values({"t": 0})
"""


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "unruly.py").write_text(UNRULY)
    rig = Rig(tmp_path)
    yield rig
    if module := sys.modules.get("iotcad_folder_driver_unruly"):
        module.RELEASE.set()
    rig.stop()


def start(rig, does, keys=""):
    """The unruly source `s`, and a well-behaved one beside it."""
    rig.write(f"driver: unruly, does: {does}, {keys}", "driver_folders: .")
    rig.path.write_text(rig.path.read_text() + "  good: {driver: unruly, does: well}\n")
    rig.config = load(rig.path)
    return rig.restart()


def module():
    return sys.modules["iotcad_folder_driver_unruly"]


@pytest.mark.parametrize(
    ("does", "error"), [("fail", "RuntimeError: no"), ("exit", "SystemExit"), ("odd cursor", "JSON")]
)
def test_a_failing_driver_affects_no_other(rig, does, error):
    assert error in start(rig, does).down()
    rig.until(lambda: len(rig.values("good.t")) >= 3)


def test_retries_back_off_and_a_flapping_source_does_not_flood_the_journal(rig, monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.setattr(source, "FIRST_RETRY_SECONDS", 0.004)
    rig.start("driver: unruly, does: flap", "driver_folders: .").until(lambda: rig.health.restarts >= 8)
    gaps = [later - earlier for earlier, later in pairwise(module().RUNS[:8])]
    assert all(gap >= 0.004 * 2**number for number, gap in enumerate(gaps))
    assert len(caplog.messages) == 2 * source.MAX_FLAPS - 1


def test_a_secret_in_a_drivers_error_is_blanked(rig, monkeypatch, caplog):
    monkeypatch.setenv("KEY", "hunter2")
    assert start(rig, "fail", "key: {env: KEY}").down() == "RuntimeError: login with *** failed"
    assert "hunter2" not in caplog.text


def test_a_hung_driver_is_replaced_a_few_times_and_what_it_says_late_is_dropped(rig):
    start(rig, "hang", "hang_after: 500ms").until(lambda: rig.health.state == "hung")
    rig.until(lambda: rig.supervisor._sources["s"]._thread is None)
    assert sum(thread.name == "source s" for thread in threading.enumerate()) == source.MAX_HUNG
    rig.until(lambda before=len(rig.values("good.t")): len(rig.values("good.t")) > before)  # noqa: B008
    rig.path.write_text(rig.path.read_text().replace("500ms", "1h"))  # so that the next run cannot count as hung
    rig.supervisor.apply(load(rig.path))
    module().RELEASE.set()
    rig.got("s.t", 0)
    assert len([value for value in rig.values("s.t") if value]) == 1


def test_a_pause_of_the_whole_process_is_not_a_hung_driver(rig):
    start(rig, "hang", "hang_after: 1m")
    paused = rig.supervisor._sources["s"]
    wait_for(lambda: paused._attempt)
    paused._watched -= 600
    paused._attempt.alive_at -= 600
    rig.commit()
    assert rig.health.state == "starting"


def test_a_flood_is_made_to_wait_and_loses_nothing(rig):
    start(rig, "flood")
    wait_for(lambda: rig.health.throttled and rig.supervisor.health()[1].readings >= 3)
    assert rig.health.readings <= MAX_WAITING
    for _ in range(5):
        rig.commit()
        assert rig.cursors["s/unruly/cursor"] == str(len(rig.values("s.n")))
    before = len(rig.values("s.n"))
    rig.restart().until(lambda: len(rig.values("s.n")) > before)
    assert rig.values("s.n") == list(range(1, len(rig.values("s.n")) + 1))


def test_a_bad_config_changes_nothing(rig):
    start(rig, "well").up()
    with pytest.raises(UsageError, match="does: this is required"):
        rig.reload("driver: unruly", "driver_folders: .")
    before = len(rig.values("good.t"))
    rig.until(lambda: len(rig.values("good.t")) > before)
    assert len(module().RUNS) == 2


def test_a_reload_restarts_only_what_changed(rig):
    start(rig, "well").until(lambda: rig.names == ["s.t", "good.t"])
    rig.path.write_text(rig.path.read_text().replace("does: well, ", "does: better") + "sensors: {good.t: {unit: K}}")
    rig.supervisor.apply(load(rig.path))
    rig.up()
    assert len(module().RUNS) == 3
    assert rig.supervisor.sensors() == (Sensor("s.t"), Sensor("good.t", "K"))
    rig.reload("driver: unruly, does: better", "driver_folders: .")
    assert rig.names == ["s.t"] and len(module().RUNS) == 3


def test_polling_goes_on_when_the_clock_steps_back_a_day(rig, monkeypatch):
    start(rig, "well").up()
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() - 86400)
    rig.until(lambda: sum(when < real() - 80000 for when, _, _ in rig.readings) >= 6)


@pytest.mark.parametrize(
    ("code", "problem"),
    [
        ("import smbus_not_here", "needs the Python module smbus_not_here, which is not installed"),
        ("def (", "does not load: SyntaxError"),
        ("from iotcad.ingest.driver import Polled\nclass A(Polled): pass", "must define one Driver"),
    ],
)
def test_a_driver_that_does_not_load_says_why(rig, code, problem):
    (rig.folder / "mine.py").write_text(code)
    with pytest.raises(UsageError, match=f"line 4: sources.s.driver: .*{problem}"):
        rig.start("driver: mine", "driver_folders: .")


def test_a_driver_from_another_package_is_found_by_its_entry_point(rig, monkeypatch):
    (info := rig.folder / "other-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: other\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[iotcad.drivers]\ntheirs = unruly:Unruly\n")
    monkeypatch.syspath_prepend(rig.folder)
    rig.start("driver: theirs, does: well").got("s.t", 0)
