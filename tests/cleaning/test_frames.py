"""`Detector.clean`, with a maintenance log."""

import matplotlib
import numpy as np
import pandas as pd
import pytest

from iotcad import Detector, IotcadError
from tests.cleaning import records

VISITS = [200, 600, 1000]  # rows
DRIFT = 0.3


@pytest.fixture(scope="module")
def truth():
    return records.truth().tz_localize("UTC").tz_convert("Europe/Berlin")


@pytest.fixture(scope="module")
def readings(truth):
    """The sensor a drifts after each calibration, and is out of the water during it. The sensor e has an outage."""
    readings = truth.copy()
    for row in VISITS[:-1]:
        readings.iloc[row : row + 400, 0] += np.linspace(0, DRIFT, 400)
    readings.iloc[VISITS, 0] = 0
    readings.iloc[50:90, 4] = np.nan
    return readings


@pytest.fixture(scope="module")
def cleaned(readings):
    times = readings.index[VISITS]
    log = pd.DataFrame({"sensor": "a", "from": times, "until": times, "calibrated": True})
    return Detector().clean(readings[::-1], maintenance=log)


def test_drift_is_taken_off_back_to_each_calibration(cleaned, truth):
    errors = (cleaned.values - truth).abs().drop(truth.index[VISITS])
    assert errors["a"].max() < DRIFT / 8 and errors[list("bcde")].max(axis=None) == 0
    assert set(cleaned.changes["method"]) == {"offset"} and cleaned.changes["verdict"].nunique() == 2
    assert cleaned.changes["time"].min() == truth.index[VISITS[0] + 1]


def test_the_frames_line_up_with_the_input(cleaned, readings):
    assert cleaned.flags.index.equals(readings.index[::-1]) and cleaned.values.columns.equals(readings.columns)
    flags = cleaned.flags[::-1]
    assert flags["a"].iloc[[199, 200, 201, 1000, 1001]].tolist() == [1, 2, 4, 2, 1]
    assert flags["e"].iloc[[49, 50, 89, 90]].tolist() == [1, 9, 9, 1]
    assert cleaned.verdicts.query("kind == 'SDA'")["fault"].tolist() == ["dropout", "drift", "drift"]
    assert set(cleaned.coverage["sensor"]) == set(cleaned.health["sensor"]) == set("abcde")


def test_the_plot_has_raw_beside_cleaned(cleaned, readings):
    matplotlib.use("agg")
    lines = {line.get_label(): line.get_ydata() for line in cleaned.plot("a").lines}
    assert np.array_equal(lines["raw"], readings["a"]) and np.array_equal(lines["cleaned"], cleaned.values["a"][::-1])
    with pytest.raises(IotcadError, match="no sensor 'z'"):
        cleaned.plot("z")


@pytest.mark.parametrize(
    ("log", "problem"),
    [
        (
            pd.DataFrame({"sensor": ["z"], "from": "2026-03-02", "until": "2026-03-02"}),
            "line 2: there is no sensor 'z'",
        ),
        (pd.DataFrame({"who": ["a"]}), "needs a header with the columns"),
        ("missing.csv", "expected a DataFrame or the path"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(readings, log, problem):
    with pytest.raises(IotcadError, match=problem):
        Detector().clean(readings, log)
