import time

import pytest

from iotcad.service.daemon.scheduler import Scheduler
from tests.service.rig import wait_for

DAY = 86400


@pytest.fixture
def scheduler():
    scheduler = Scheduler()
    yield scheduler
    scheduler.stop()


def test_a_job_is_due_once_at_the_earliest_time_asked_for(scheduler):
    now = time.time()
    scheduler.run_by("later", now + DAY)
    for asked in (now + DAY, now, now + 2 * DAY):
        scheduler.run_by("soon", asked)
    wait_for(lambda: scheduler.take("soon"))
    assert not scheduler.take("soon")
    assert not scheduler.take("later")


def test_a_hold_puts_off_the_jobs_set_before_and_after_it(scheduler):
    now = time.time()
    scheduler.run_by("before", now)
    scheduler.hold(now + 0.3)
    scheduler.run_by("after", now)
    wait_for(lambda: scheduler.take("before") or scheduler.take("after"))
    assert time.time() >= now + 0.3


def test_a_jump_of_the_clock_ends_a_hold_and_makes_every_job_due(scheduler):
    now = time.time()
    scheduler.hold(now + DAY)
    scheduler.run_by("before", now + 2 * DAY)
    scheduler.clock_jumped(now)
    scheduler.run_by("after", now)
    wait_for(lambda: scheduler.take("before"))
    wait_for(lambda: scheduler.take("after"))
