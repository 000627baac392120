"""A fast node with weeks of imported history, whose slow scale judges a creep."""

import pandas as pd

from iotcad.store.times import iso
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing import requests
from tests import probes
from tests.service.rig import iotcad, query
from tests.store.samples import DAY, T0

PERIOD, IMPORTED, TRAINED, END = 240.0, 39, 40, 50  # the others are days
FAULTS = "select sensors, json_extract(memo, '$.scale') as scale, ending from _incidents where kind = 'SDA'"


def test_a_creep_is_one_verdict_of_the_slow_scale_that_a_calibration_ends(tmp_path):
    history, state = probes.creep(probes.readings(END, PERIOD), "tank.c", TRAINED, 0.2), tmp_path / "state"
    # With smooth noise, the fast scale cannot take the small start of the creep for a noisy sensor.
    history.values[:] = pd.DataFrame(history.values).rolling(15, min_periods=1).mean()
    history.values[9000:9030, 2] += 4  # two odd hours, after which the fast scale leaves a creep to the slow one
    early = history.times <= T0 + IMPORTED * DAY
    with requests.importing(state) as add:
        add(Batch.wide(history.times[early], history.sensors, history.values[early]))
    frame = pd.DataFrame(history.values, pd.Index(map(iso, history.times), name="time"), history.sensors)
    frame[~early].to_csv(tmp_path / "late.csv")
    (tmp_path / "config.yaml").write_text("training: {history: 5d, partial_every: off, on_growth: off}")
    options = "--config", "config.yaml", "--state", state, "--train-until", iso(T0 + TRAINED * DAY)
    done = iotcad("replay", "late.csv", *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert query(state, FAULTS) == [{"sensors": '["tank.c"]', "scale": "slow", "ending": None}]
    assert query(state, "select sensor from health where advice != 'fine'") == [{"sensor": "tank.c"}]

    visit = {"sensors": ["tank.c"], "start": T0 + END * DAY - 600, "end": T0 + END * DAY, "note": None}
    requests.submit(state, "maintenance", {"add": [visit | {"calibrated": True}]})
    assert [verdict["ending"] for verdict in query(state, FAULTS)] == ["maintenance"]
