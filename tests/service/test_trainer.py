"""Trainings that go wrong, against the real daemon and a real trainer process."""

import json
import math
import os
import signal
import time
from dataclasses import make_dataclass
from pathlib import Path

import pytest

from iotcad.service.training.trainer import Trainer
from tests.service.rig import is_alive, query, wait_for


def training(daemon):
    daemon.status(lambda it: it.training and it.training.stage == "pretending")
    (pid,) = daemon.children()
    return pid


@pytest.mark.parametrize(
    ("mode", "blow", "cause"),
    [
        ("hang", signal.SIGKILL, "was killed"),
        ("hang", signal.SIGSEGV, "crashed (Segmentation fault)"),
        ("raise", None, "exited with status 1: RuntimeError: out of tensors"),
        ("nan", None, "the new model is unsound"),
    ],
)
def test_a_failure_is_recorded_and_retried_while_the_old_model_serves(trained_daemon, board, mishap, mode, blow, cause):
    mishap("trainer", mode)
    trained_daemon.start(board.config())
    assert trained_daemon.run("retrain", "--no-wait").returncode == 0
    if blow:
        os.kill(training(trained_daemon), blow)
    assert cause in trained_daemon.rows("select detail from trainings where outcome = 'failed'")[0]["detail"]
    assert trained_daemon.status(lambda it: any(cause in warning for warning in it.warnings)).generation == 1
    mishap("trainer", "ok")
    trained_daemon.status(lambda it: it.generation == 2 and not it.warnings)


def test_a_hung_trainer_is_stopped_at_its_deadline_and_retries_back_off(trained_daemon, board, mishap):
    mishap("trainer", "hang")
    trained_daemon.start(board.config(training={"deadline": "0.5s"}))
    refused = trained_daemon.run("retrain")
    assert (refused.returncode, "still running after 0.5 s" in refused.stderr) == (1, True)
    failed = "select started_at, seconds from _trainings where outcome = 'failed'"
    first, second, third = trained_daemon.wait_for(
        lambda: len(found := query(trained_daemon.state, failed)) >= 3 and found[:3]
    )
    assert second["started_at"] - first["started_at"] >= 1.5
    assert third["started_at"] - second["started_at"] >= 3
    trained_daemon.wait_for(lambda: not trained_daemon.children(), "the trainer's end")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_the_trainer_is_niced_and_does_not_outlive_the_daemon(trained_daemon, board, mishap, how):
    mishap("trainer", "hang")
    trained_daemon.start(board.config()).run("retrain", "--no-wait")
    pid = training(trained_daemon)
    assert os.getpriority(os.PRIO_PROCESS, pid) == min(os.getpriority(os.PRIO_PROCESS, 0) + 10, 19)
    os.kill(pid, signal.SIGSTOP)  # not even one that cannot run
    trained_daemon.stop(how)
    wait_for(lambda: not is_alive(pid), "the trainer's end")
    trained_daemon.start().rows("select 1 from trainings where outcome = 'interrupted'")


def test_a_real_partial_retrain_loses_no_reading(trained_daemon, board):
    trained_daemon.start(board.config()).stores_until(time.time())
    began = time.time()
    done = trained_daemon.run("retrain", "--partial", "--json")
    ended = time.time()
    assert done.returncode == 0, done.stderr
    assert {"kind": "partial", "outcome": "ok", "model": 2}.items() <= json.loads(done.stdout).items()
    trained_daemon.stores_until(ended)
    stored = query(
        trained_daemon.state,
        "select 1 from readings where sensor = 'board.t1' and unix_time between ? and ?",
        began,
        ended,
    )
    assert len(stored) == sum(began <= round(stamp, 3) <= ended for _, stamp in board.sent)


def test_retrain_works_by_itself_when_no_daemon_runs(trained_daemon, mishap, monkeypatch):
    for name, value in trained_daemon.environment.items():
        monkeypatch.setenv(name, value)
    mishap("trainer", "refuse")
    refused = trained_daemon.run("retrain")
    assert (refused.returncode, "no better than repeating" in refused.stderr) == (1, True)
    mishap("trainer", "ok")
    assert "gave model 2" in trained_daemon.run("retrain").stdout
    assert query(trained_daemon.state, "select distinct model from clusters") == [{"model": 2}]


def test_retrain_says_how_much_history_is_missing(daemon, board):
    refused = daemon.start(board.config(period=10)).run("retrain")
    assert (refused.returncode, "training needs 300 (50 min)" in refused.stderr) == (1, True)


def test_a_trainer_that_is_slow_to_end_holds_nothing_up_and_gets_its_real_status(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    trainer, job = Trainer(module="tests.service.slow_exit"), make_dataclass("Job", ["release"])
    trainer.start(job(str(tmp_path / "release")), math.inf)
    wait_for((tmp_path / "ending").exists)
    assert trainer.poll() is None
    (tmp_path / "release").touch()
    assert wait_for(trainer.poll).error.startswith("the trainer exited with status 1")
