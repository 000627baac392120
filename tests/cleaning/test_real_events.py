"""A room that people enter (Singh, Chaudhari and others): its lamps switch as abruptly as a fault does."""

import pandas as pd

from iotcad import Detector


def test_lamps_that_are_switched_on_within_an_event_are_not_corrected(shared):
    readings = pd.read_csv(shared / "data/real/room-occupancy/readings.csv.gz", index_col=0, parse_dates=True)
    cleaned = Detector().clean(readings)
    lamps = ["s1.light", "s2.light"]
    assert (cleaned.verdicts["kind"] == "EA").any()
    assert not (cleaned.flags[lamps] == 4).any(axis=None)
