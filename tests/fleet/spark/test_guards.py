"""What the commands do without starting Spark."""

import subprocess
import sys
import time
from contextlib import nullcontext

import pytest

from iotcad.errors import IotcadError
from iotcad.fleet.spark import scores, sites, stream, training
from iotcad.fleet.spark.session import _cause
from iotcad.fleet.spark.site_scorer import SiteScorer
from iotcad.ingest.files.options import Options
from iotcad.service import sections
from iotcad.store.db import lock
from tests.service.rig import iotcad, query, write_recording

FIRST, MINUTE = 28_000_000, 60.0
STREAM = "stream in --out out --period"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in" / "a").mkdir(parents=True)
    write_recording(tmp_path / "a.csv", FIRST, 50, period=MINUTE)
    write_recording(tmp_path / "in" / "a" / "1.csv", FIRST, 50, period=MINUTE)
    (tmp_path / "bad.yaml").write_text("perod: 1m")
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "status", "problem"),
    [
        ("replay a.csv --out out --master local[0]", 2, "--master: 'local[0]' is not like"),
        ("replay absent.csv --out out", 2, "absent.csv: a site is a file, or a folder with files"),
        ("replay a.csv in/a --out out", 2, "the name 'a' is taken"),
        ("replay a.csv --out out --config bad.yaml", 2, "perod"),
        ("train --state out", 1, "there is no iotcad.db"),
        (f"{STREAM} 0s", 2, "--period: it must be"),
        (f"{STREAM} 1m --learn-for 1h", 2, "must be 300 to 30,000 periods, 5 h to"),
        ("stream . --out out --period 1m", 2, "is inside"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(extra, folder, arguments, status, problem):
    done = iotcad("spark", *arguments.split(), cwd=folder)
    assert (done.returncode, problem in done.stderr) == (status, True), done.stderr
    assert not (folder / "out").exists()


def test_a_stream_keeps_its_settings_and_runs_once_at_a_time(extra, folder):
    (folder / "out").mkdir()
    scores.begin(folder / "out", {"--period": "60 s"})
    assert "was begun with 60 s, not 30 s" in iotcad("spark", *STREAM.split(), "30s", cwd=folder).stderr
    with lock.acquire(folder / "out", "test"):
        assert "is in use" in iotcad("spark", *STREAM.split(), "1m", cwd=folder).stderr


def test_what_is_missing_is_named(extra, folder, monkeypatch):
    hidden = "import sys; sys.modules['pyspark'] = None; from iotcad.cli import main; main(['spark', 'train'])"
    done = subprocess.run([sys.executable, "-c", hidden], capture_output=True, text=True, cwd=folder)
    assert (done.returncode, "pip install '.[spark]'" in done.stderr) == (1, True)
    monkeypatch.setenv("JAVA_HOME", str(folder))
    assert f"there is no Java in {folder}" in iotcad("spark", "train", cwd=folder).stderr


def test_a_finished_site_is_not_done_again_and_never_overwritten(folder):
    (site,), plan = sites.find([folder / "a.csv"], None), sites.ReplayPlan(folder, Options(), None)
    first = sites._attempt(plan, site)
    assert (first["rows"], sites._attempt(plan, site)) == (50, first)  # with the very seconds that it took
    write_recording(folder / "a.csv", FIRST, 60, period=MINUTE)
    assert "remove it, or choose another --out" in sites._attempt(plan, site)["error"]
    assert query(folder / "a", "select count(*) n from readings") == [{"n": 50 * 6}]


def test_the_sections_of_a_training_share_one_session_and_its_failure_is_recorded(extra, folder, monkeypatch):
    from py4j.protocol import Py4JError

    sessions, jobs = [], []

    def fail_the_second(spark, function, clusters, report):
        jobs.append(spark)
        if len(jobs) == 2:
            raise Py4JError("MemoryError: no room")
        return list(map(function, clusters))

    monkeypatch.setattr(sections, "MOST_SENSORS", 3)
    monkeypatch.setattr(training, "session", lambda *_: sessions.append(object()) or nullcontext(sessions[-1]))
    monkeypatch.setattr(training, "spread", fail_the_second)
    (folder / "config.yaml").write_text("period: 1m\nmodel: {pretrained: false}")
    iotcad("import", write_recording(folder / "b.csv", FIRST, 320, period=MINUTE), "--state", folder / "state")
    ended = training.train(folder / "state", folder / "config.yaml", True, None, lambda *_: None, print)
    assert (jobs, ended.outcome) == (sessions * 2, "failed")
    assert ended.detail.startswith("Spark failed: no room")


def test_a_worker_without_the_shared_folder_says_so(folder):
    (site,) = sites.find([folder / "a.csv"], None)
    assert "at the same paths" in sites._attempt(sites.ReplayPlan(folder / "absent", Options(), None), site)["error"]


def test_readings_from_the_future_are_left_out_and_close_no_row(folder):
    source, scorer = stream.Stream(folder / "in", MINUTE, 300, Options()), SiteScorer(MINUTE, 300)
    write_recording(folder / "in" / "a" / "2.csv", int(time.time() / MINUTE) + 600, 5, period=MINUTE)
    write_recording(folder / "in" / "a" / "3.csv", FIRST + 40, 20, period=MINUTE)
    first = stream.take(source, scorer, "a", ["1.csv", "2.csv"], time.time()).files
    assert (first[0], first[1][1], "from the future" in first[1][3]) == (("1.csv", 300, 0, None), 0, True)
    assert stream.take(source, scorer, "a", ["3.csv"], time.time()).files == [("3.csv", 120, 9 * 6, None)]


def test_a_log_from_a_newer_release_is_left_alone(tmp_path, monkeypatch):
    scores.begin(tmp_path, {})
    monkeypatch.setattr(scores, "FORMAT", 0)
    with pytest.raises(IotcadError, match="from a newer iotcad"):
        scores.begin(tmp_path, {})


def test_the_first_cause_is_picked_from_a_nested_trace():
    trace = "An error occurred.\n: org.apache.spark.SparkException: Job aborted\n\tat x\nMemoryError: no room.\n\tat y"
    assert _cause(Exception(trace), "") == "no room"
    log = "ERROR Backend: Application has been killed. Reason: All masters are unresponsive! Giving up.\n"
    assert _cause(Exception(trace), log) == "All masters are unresponsive! Giving up"
