import numpy as np

from iotcad.detect.rules.silence import Silence


def test_a_dropout_is_three_times_the_ordinary_gap_and_at_least_twelve_rows():
    silence, found = Silence(60), {}
    silence.align(["quick", "slow"])
    for row in range(400):
        fresh = np.array([row <= 100, row <= 300 and row % 10 == 0])
        silence.count(fresh)
        found |= dict.fromkeys(silence.overdue(list(found))[0].tolist(), row)
    assert found == {0: 113, 1: 331}
