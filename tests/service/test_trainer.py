"""Trainings that go wrong, against the real daemon and a real trainer process."""

import json
import os
import signal
import time

import pytest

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
def test_a_failure_is_recorded_and_retried_while_the_old_model_serves(veteran, board, mishap, mode, blow, cause):
    mishap("trainer", mode)
    veteran.start(board.config())
    assert veteran.run("retrain", "--no-wait").returncode == 0
    if blow:
        os.kill(training(veteran), blow)
    assert cause in veteran.rows("select detail from trainings where outcome = 'failed'")[0]["detail"]
    assert veteran.status(lambda it: any(cause in warning for warning in it.warnings)).generation == 1
    mishap("trainer", "ok")
    veteran.status(lambda it: it.generation == 2 and not it.warnings)


def test_a_hung_trainer_is_stopped_at_its_deadline_and_retries_back_off(veteran, board, mishap):
    mishap("trainer", "hang")
    veteran.start(board.config(training={"deadline": "0.5s"}))
    refused = veteran.run("retrain")
    assert (refused.returncode, "still running after 0.5 s" in refused.stderr) == (1, True)
    failed = "select started_at, seconds from _trainings where outcome = 'failed'"
    first, second, third = veteran.wait_for(lambda: len(found := query(veteran.state, failed)) >= 3 and found[:3])
    assert second["started_at"] - first["started_at"] >= 1.5
    assert third["started_at"] - second["started_at"] >= 3
    veteran.wait_for(lambda: not veteran.children(), "the trainer's end")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_the_trainer_is_niced_and_does_not_outlive_the_daemon(veteran, board, mishap, how):
    mishap("trainer", "hang")
    veteran.start(board.config()).run("retrain", "--no-wait")
    pid = training(veteran)
    assert os.getpriority(os.PRIO_PROCESS, pid) == min(os.getpriority(os.PRIO_PROCESS, 0) + 10, 19)
    os.kill(pid, signal.SIGSTOP)  # not even one that cannot run
    veteran.stop(how)
    wait_for(lambda: not is_alive(pid), "the trainer's end")
    veteran.start().rows("select 1 from trainings where outcome = 'interrupted'")


def test_a_real_partial_retrain_loses_no_reading(veteran, board):
    veteran.start(board.config()).stores_until(time.time())
    began = time.time()
    done = veteran.run("retrain", "--partial", "--json")
    ended = time.time()
    assert done.returncode == 0, done.stderr
    assert {"kind": "partial", "outcome": "ok", "model": 2}.items() <= json.loads(done.stdout).items()
    veteran.stores_until(ended)
    stored = query(
        veteran.state, "select 1 from readings where sensor = 'board.t1' and unix_time between ? and ?", began, ended
    )
    assert len(stored) == sum(began <= round(stamp, 3) <= ended for _, stamp in board.sent)


def test_retrain_works_by_itself_when_no_daemon_runs(veteran, mishap, monkeypatch):
    for name, value in veteran.environment.items():
        monkeypatch.setenv(name, value)
    mishap("trainer", "refuse")
    refused = veteran.run("retrain")
    assert (refused.returncode, "no better than repeating" in refused.stderr) == (1, True)
    mishap("trainer", "ok")
    assert "gave model 2" in veteran.run("retrain").stdout
    assert query(veteran.state, "select distinct model from clusters") == [{"model": 2}]


def test_retrain_says_how_much_history_is_missing(daemon, board):
    refused = daemon.start(board.config(period=10)).run("retrain")
    assert (refused.returncode, "training needs 300 (50 min)" in refused.stderr) == (1, True)
