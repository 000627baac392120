import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import softmax

from iotcad.errors import TrainingError, UsageError
from iotcad.fleet.hub import examples, gcrl, learning
from iotcad.fleet.hub.examples import Example
from iotcad.fleet.hub.moments import MomentGrid

FRAME = MomentGrid(1.0, 2)


@given(st.integers(0, 1000), st.integers(5, 60), st.sampled_from([0.2, 0.65]))
def test_the_graph_is_spearmans(seed, count, threshold):
    random = np.random.default_rng(seed)
    rows = (random.normal(size=(count, 2)) @ random.normal(size=(2, 5)) + random.normal(size=(count, 5))).round(1)
    rho, chance = stats.spearmanr(rows)
    expected = (abs(rho) > threshold) & (chance < 0.05) & ~np.eye(5, dtype=bool)
    clear = ~np.isclose(abs(rho), threshold)
    assert (gcrl.graph(rows, threshold) == expected)[clear].all()


def test_the_graph_bears_gaps_and_constants():
    rows = np.column_stack([np.arange(50.0), -(np.arange(50.0) ** 3), np.ones(50), np.full(50, np.nan)])
    rows[::3, 1] = np.nan
    edges = gcrl.graph(rows, 0.65)
    assert np.argwhere(edges).tolist() == [[0, 1], [1, 0]]
    assert gcrl.normalised(edges)[:3, :3] == pytest.approx(np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]]))


@pytest.mark.parametrize("parts", [{}, {"gcn": False}, {"lstm": False}], ids=str)
def test_numpy_runs_what_keras_trains(parts):
    from iotcad.fleet.hub.network import GcrlNetwork

    random = np.random.default_rng(0)
    network = GcrlNetwork(gcrl.normalised(np.eye(3, k=1) + np.eye(3, k=-1)), 5, 4, **parts)
    for variable in network.trainable_variables:
        variable.assign(random.normal(0, 0.4, variable.shape))
    moments = np.where(random.random((6, 5, 3)) < 0.2, np.nan, random.normal(size=(6, 5, 3)))
    weights = network.export() | {"centre": 0, "scale": 1}
    expected = softmax(network.call(gcrl.features(weights, moments)).numpy(), axis=1)
    assert gcrl.probabilities(weights, moments) == pytest.approx(expected, abs=1e-5)


def stretch(first, count, name, sensors=("a/x",)):
    return [Example(it, name, dict.fromkeys(sensors, np.ones(2))) for it in range(first, first + count)]


def test_whole_stretches_are_held_out_and_what_cannot_be_learned_is_left_out():
    fires = [it for start in range(100, 180, 10) for it in stretch(start, 3, "fire", ("a/x", "a/new"))]
    dataset = learning.prepare(stretch(0, 20, "normal") + fires + stretch(300, 7, "flood"), FRAME)
    assert (dataset.classes, dataset.too_few, dataset.sensors) == (("normal", "fire"), ("flood",), ("a/x",))
    assert np.flatnonzero(dataset.held).tolist() == [*range(15, 20), 29, 30, 31, 41, 42, 43]
    with pytest.raises(TrainingError, match="the labels give 20 of normal, 7 of flood"):
        learning.prepare(stretch(0, 20, "normal") + stretch(300, 7, "flood"), FRAME)


def test_classes_that_look_alike_give_no_model():
    with pytest.raises(TrainingError, match="do not tell these classes apart: 50%"):
        learning.learn(learning.prepare(stretch(0, 9, "normal") + stretch(20, 9, "x"), FRAME), 0.65, lstm=False)


def test_e_lies_between_the_classes_and_opens_for_one_that_the_gate_cannot_see():
    truth = np.array([0, 0, 1, 1])
    assert learning.choose_tolerance(np.array([0, 2, 7, 9]), truth, truth, 10) == 4
    assert learning.choose_tolerance(np.array([0, 2, 0, 9]), truth, truth, 10) == -1


def test_only_a_cycle_is_scaled_row_by_row():
    moments = np.random.default_rng(0).normal(size=(200, 2, 2)) + np.array([[0, 0], [100, 0]])
    centre = learning.scaling(moments)["centre"]
    assert centre[:, 0] == pytest.approx([0, 100], abs=0.3) and centre[0, 1] == centre[1, 1]


def test_a_labelled_file_becomes_moments(tmp_path):
    lines = ["\ufeffTime,a/x,Label,b/y/z", "0.5,1,,", "1,3,Normal,", "1970-01-01T00:00:02Z,5,0,nan", ""]
    lines += ["3,1,fire,1", "4,1,,1", "5,7, Öl  leak ,8"]
    (tmp_path / "it.csv.gz").write_bytes(gzip.compress("\r\n".join(lines).encode()))
    calm, leak = examples.from_file(tmp_path / "it.csv.gz", FRAME)
    assert (calm.moment, calm.name, calm.rows["a/x"].tolist()) == (1, "normal", [2, 5])
    assert (leak.moment, leak.name, leak.rows["b/y/z"][0]) == (3, "Öl leak", 8)


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"", "needs the columns time, label"),
        (b"time;label;a/x\n1;;2", "between commas"),
        (b"time,label,a/x", "it has no rows"),
        (b"time,label,x\n1,,2", "'x' does not name its node"),
        (b"time,label,a/x,a/x\n1,,2,2", "two columns 'a/x'"),
        (b"time,label,a/x\n1,,2\n2,", "line 3: it has 2 cells"),
        (b"time,label,a/x\nnoon,,2", "line 2: 'noon' is not a time"),
        (b"time,label,a/x\n1,,two", "line 2: a/x has 'two'"),
        (b"time,label,a/x\n1,\xff,2", "not UTF-8"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, content, problem):
    (tmp_path / "it.csv").write_bytes(content)
    with pytest.raises(UsageError, match=problem):
        examples.from_file(tmp_path / "it.csv", FRAME)
