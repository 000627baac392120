"""A fast node with weeks of history, whose slow scale finds what its own model would learn."""

import pandas as pd

from iotcad.store.times import iso
from iotcad.store.writing import requests
from tests import probes
from tests.service.rig import iotcad, query
from tests.store.samples import DAY, T0

PERIOD, TRAINED, RESTARTED, END = 240.0, 30, 41, 42  # the others are days


def test_a_creep_is_one_verdict_of_the_slow_scale_that_a_calibration_ends(tmp_path):
    history, state = probes.creep(probes.readings(END, PERIOD), "tank.c", TRAINED, 0.03), tmp_path / "state"
    frame = pd.DataFrame(history.values, pd.Index(map(iso, history.times), name="time"), history.sensors)
    parts = {"early": history.times <= T0 + RESTARTED * DAY, "late": history.times > T0 + RESTARTED * DAY}
    # The fast model learns each day anew, as it does at a period of seconds, and so follows the creep.
    (tmp_path / "config.yaml").write_text("training: {history: 2d, partial_every: 2d, full_every: off}")
    for name, first in (("early", ["--train-until", iso(T0 + TRAINED * DAY)]), ("late", [])):
        frame[parts[name]].to_csv(tmp_path / f"{name}.csv")
        done = iotcad("replay", f"{name}.csv", "--config", "config.yaml", "--state", state, *first, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    verdicts = "select sensors, json_extract(memo, '$.scale') as scale, ending from _incidents where kind = 'SDA'"
    assert query(state, verdicts) == [{"sensors": '["tank.c"]', "scale": "slow", "ending": None}]
    assert query(state, "select sensor from health where advice != 'fine'") == [{"sensor": "tank.c"}]

    visit = {"sensors": ["tank.c"], "start": T0 + END * DAY - 600, "end": T0 + END * DAY, "note": None}
    requests.submit(state, "maintenance", {"add": [visit | {"calibrated": True}]})
    assert [verdict["ending"] for verdict in query(state, verdicts)] == ["maintenance"]
