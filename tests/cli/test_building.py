"""An air handler and its zones, replayed as a user would, with a point of each role."""

import csv
import io
import json

import numpy as np
import pytest
import yaml

from iotcad.store.times import iso
from tests.service.rig import iotcad, query

PERIOD, TRAINED, RAISED, RESET, FAILED = 60, 1200, 1300, 1450, 1700
ROWS = np.arange(1900)
TIMES = 1_767_225_600 + PERIOD * ROWS
HINTS = {
    "*.setpoint": {"role": "setpoint"},
    "*.temp": {"unit": "°F"},
    "ahu.mixed": {"unit": "°F"},
    "ahu.supply*": {"unit": "°F", "valid_when": "ahu.fan"},
    "zone0.temp": {"valid_when": "ahu.fna"},
    "boiler.*": {"unit": "°F"},
}


def building():
    """The zones follow a setpoint that is raised. While the fan is off, a probe in the duct reads what it never has."""
    random = np.random.default_rng(0)
    weather, outdoors = np.sin(ROWS / 37) + np.sin(ROWS / 11) / 3, np.sin(ROWS / 23)
    fan, setpoint = ROWS % 400 < 280, np.where(ROWS < RAISED, 70, 78)
    warmth = weather + 8 * np.clip((ROWS - RAISED) / 10, 0, 1)
    points = {f"zone{number}.temp": 70 + warmth + random.normal(0, 0.03, len(ROWS)) for number in range(4)}
    points |= {f"ahu.supply{number}": 55 + outdoors + random.normal(0, 0.03, len(ROWS)) for number in range(3)}
    points["ahu.supply0"] += 15 * (~fan & (ROWS > TRAINED))
    points["ahu.supply1"] += 5 * (ROWS >= FAILED)
    points["ahu.mixed"] = -250 + random.normal(0, 0.03, len(ROWS))
    points["ahu.fan"] = fan
    points["zones.setpoint"] = np.where(np.isin(ROWS, [0, RAISED]), setpoint, np.nan)
    points["ahu.energy"] = np.cumsum(2 + outdoors + random.normal(0, 0.03, len(ROWS)))
    points["ahu.energy"][RESET:] -= points["ahu.energy"][RESET]
    points["roof.vane"] = np.where(ROWS % 2, 355, 5) + random.normal(0, 1, len(ROWS))
    points["mast.vane [°]"] = 100 + 20 * outdoors + random.normal(0, 1, len(ROWS))  # only its unit tells its role
    return points


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """The state folder, and the replay's warnings."""
    folder, points = tmp_path_factory.mktemp("building"), building()
    rows = np.column_stack([TIMES, *points.values()])
    np.savetxt(
        folder / "trends.csv", rows, "%.2f", ",", header=",".join(["time", *points]), comments="", encoding="utf-8"
    )
    (folder / "hints.yaml").write_text(yaml.safe_dump({"sensors": HINTS}))
    options = ["--config", "hints.yaml", "--train-until", iso(TIMES[TRAINED]), "--state", "state"]
    done = iotcad("replay", "trends.csv", *options, cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "state", " ".join(done.stderr.split())


def exported(state, *options):
    return list(csv.DictReader(io.StringIO(iotcad("export", "readings", "--state", state, *options).stdout)))


def test_only_the_broken_probes_get_verdicts(replayed):
    found = query(replayed[0], "select kind, sensors from verdicts order by id")
    assert found == [{"kind": "SDA", "sensors": '["ahu.mixed"]'}, {"kind": "SDA", "sensors": '["ahu.supply1"]'}]


def test_a_probe_that_was_always_broken_is_nobodys_peer_and_its_readings_fail(replayed):
    assert not query(replayed[0], "select 1 from coverage where peers like '%ahu.mixed%'")
    assert {row["flag"] for row in exported(replayed[0], "--sensor", "ahu.mixed", "--flags")} == {"4"}


def test_hints_that_name_no_sensor_get_a_warning(replayed):
    assert "matches 'boiler.*'" in replayed[1] and "called 'ahu.fna'" in replayed[1]


def test_no_warning_says_that_an_input_lacks_peers(replayed):
    alone = replayed[1].partition("with no peers")[2]
    assert "roof.vane" in alone and "ahu.fan" not in alone


def test_status_shows_each_role_and_whether_it_was_given(replayed):
    sensors = json.loads(iotcad("status", "--json", "--state", replayed[0]).stdout)["sensors"]
    roles = {row["sensor"]: (row["role"], row["role_given"]) for row in sensors if row["role"] != "measurement"}
    assert roles == {
        "zones.setpoint": ("setpoint", True),
        "ahu.fan": ("state", False),
        "ahu.energy": ("counter", False),
        "roof.vane": ("angle", False),
        "mast.vane [°]": ("angle", False),
    }


def test_an_export_averages_an_angle_across_north(replayed):
    means = [float(row["roof.vane"]) for row in exported(replayed[0], "--sensor", "roof.vane", "--period", "2m")]
    assert len(means) > 900 and np.cos(np.radians(means)).min() > 0.98
