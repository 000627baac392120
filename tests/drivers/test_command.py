import sys
from pathlib import Path

import pytest

from iotcad.errors import UsageError
from tests.ingest.rig import wait_for


def script(rig, code, keys=""):
    (rig.folder / "script.py").write_text(code)
    return rig.start(f"driver: command, command: {sys.executable} -S script.py{keys}")


def test_a_program_that_prints_once_is_run_at_each_interval(rig):
    script(rig, """print('{\\n "t": 21.4\\n}', end='')""", ", interval: 50ms").until(lambda: len(rig.readings) >= 2)
    assert rig.latest() == {"s.t": 21.4} and rig.health.restarts == 0


def test_a_crash_is_reported_with_its_last_words_and_its_half_line_is_dropped(rig):
    error = script(rig, "import sys\nprint('t=1\\nt=2', end='')\nsys.exit('no dongle found')").down()
    assert error.endswith("ended with status 1: no dongle found") and set(rig.values("s.t")) == {1}


def test_a_run_that_takes_too_long_is_ended(rig):
    assert "took over 0.1 s" in script(rig, "import time\ntime.sleep(99)", ", interval: 1s, timeout: 100ms").down()


def test_no_process_outlives_the_driver(rig):
    code = "import os, signal, time\nsignal.signal(15, signal.SIG_IGN)\nos.fork()\n"
    script(rig, code + "os.write(1, b'pid=%d\\n' % os.getpid())\ntime.sleep(99)").until(lambda: len(rig.readings) == 2)
    rig.stop()

    def gone(pid):
        try:
            return ") Z " in Path(f"/proc/{pid:.0f}/stat").read_text()
        except OSError:
            return True

    wait_for(lambda: all(map(gone, rig.values("s.pid"))))


def test_there_is_no_shell(rig):
    rig.start("driver: command, command: [echo, '{\"$HOME; `id`\": 1}'], interval: 1s").got("s.$HOME; `id`", 1)
    with pytest.raises(UsageError, match="no shell"):
        rig.start("driver: command, command: echo 1 | cat")


def test_a_missing_program_is_named(rig):
    assert rig.start("driver: command, command: ./absent").down() == "./absent: No such file or directory"
