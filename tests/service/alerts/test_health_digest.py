"""Health and maintenance under a real daemon."""

import time

from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing import requests
from tests import probes
from tests.service.rig import query


def test_a_daemon_assesses_an_import_sends_the_list_and_heeds_a_window(daemon, board, webhook):
    board.fields, daemon.environment = board.fields[:4], {"HOOK": webhook.url()}
    route = {"url": {"env": "HOOK"}, "weekly_health": True, "digest_every": "off"}
    daemon.start(board.config(alerts={"routes": {"team": route}}))
    history = probes.creep(probes.readings(), "tank.c", 30, 0.05)
    times = history.times - history.times[-1] + time.time() - 7200
    with requests.importing(daemon.state) as add:
        add(Batch.wide(times, [f"board.{field}" for field in board.fields], history.values))
    daemon.rows("select 1 from health where sensor = 'board.t3' and advice = 'recalibrate'")
    daemon.wait_for(lambda: any("Sensor health" in title for title in webhook.titles()), "the weekly list")

    assert daemon.run("maintenance", "add", "board.t1", "--from", "now", "--until", "+1h").returncode == 0
    board.offsets = {"t1": 100, "t2": 100}
    daemon.rows("select 1 from verdicts where fault = 'out of range'")
    daemon.stores_until(time.time() + 1)
    assert query(daemon.state, "select * from verdict_sensors where sensor = 'board.t1'") == []
