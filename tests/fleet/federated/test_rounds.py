"""The coordinator and the nodes in one process. Flower is imported in fixtures, so that its absence can skip."""

from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.detect.records import History
from iotcad.errors import IotcadError
from iotcad.fleet.federated import dataset
from iotcad.fleet.federated.compression import Update
from iotcad.train.examples import squared_errors
from iotcad.train.network import network
from iotcad.train.pipeline import train
from iotcad.train.settings import TrainingSettings
from iotcad.train.shared import Shared

RECIPE = TrainingSettings(60.0)


def site(sensors, level, cycle, rows=500):
    """Sensors of any number and size, on one cycle."""
    waves = np.sin(2 * np.pi * np.arange(rows) / cycle)[:, None] + np.random.default_rng(cycle).normal(
        0, 0.02, (rows, sensors)
    )
    return History(60.0 * np.arange(rows), tuple(f"s{n}" for n in range(sensors)), level * (1 + 0.1 * waves))


@pytest.fixture(scope="module")
def parts(flower):
    from flwr import app

    from iotcad.fleet.federated import client, server, wire
    from tests.fleet.federated import grid

    return SimpleNamespace(**vars(app) | vars(client) | vars(server) | vars(grid) | {"wire": wire})


@pytest.fixture(scope="module")
def data():
    return [dataset.of_history(site(*each), [], RECIPE) for each in ((3, 20, 50), (5, 1e5, 61), (8, 1e-3, 43))]


def coordinator(parts, apps, rounds, rho=0.3, patience=60.0):
    grid, warnings = parts.DirectGrid(apps), []
    plan = parts.RunSettings("amcnn-lstm", rounds, rho, patience)
    return parts.Coordinator(grid, plan, warnings.append), grid, warnings


@pytest.fixture(scope="module")
def run(parts, data):
    clients = [parts.FederatedClient(each) for each in data]
    server, _, warnings = coordinator(parts, [client.app for client in clients], rounds=30)
    shared = server.train(lambda *_: None)
    server.deliver(shared)
    assert not warnings
    return SimpleNamespace(shared=shared, clients=clients, statistics=list(server.statistics.values()))


def test_unlike_sites_train_one_network_that_forecasts_a_fourth(run):
    other = dataset.of_history(site(4, 700, 55), [], RECIPE)
    answers = network(run.shared.forecaster, 0).predict(run.shared.weights, other.windows)
    ours, plain = squared_errors(other.targets, answers)
    assert np.sqrt(ours / plain) < 0.8
    assert all(np.array_equal(client.result.weights, run.shared.weights) for client in run.clients)


def test_an_update_has_300_times_fewer_values_and_150_times_fewer_bytes(parts, data, run):
    server, _, _ = coordinator(parts, [parts.FederatedClient(data[0]).app], rounds=1, rho=100.0)
    server.train(lambda *_: None)
    (whole,), sparse = server.statistics.values(), run.statistics[0]
    assert whole.values == len(run.shared.weights) >= 300 * sparse.values / sparse.used
    assert whole.bytes >= 150 * sparse.bytes / sparse.used


def test_a_node_with_spoilt_data_sends_nothing_and_changes_nothing(parts, data):
    spoilt = parts.FederatedClient(data[1]._replace(windows=data[1].windows * np.nan))
    server, _, warnings = coordinator(parts, [parts.FederatedClient(data[0]).app, spoilt.app], rounds=2)
    alone, _, _ = coordinator(parts, [parts.FederatedClient(data[0]).app], rounds=2)
    np.testing.assert_array_equal(server.train(lambda *_: None).weights, alone.train(lambda *_: None).weights)
    assert warnings == [f"round 1 goes on without node {parts.FIRST_ID + 1}: its gradient is not finite"]
    server, _, _ = coordinator(parts, [spoilt.app], rounds=50)
    with pytest.raises(IotcadError, match="no node sent a usable update in rounds 1 to 3"):
        server.train(lambda *_: None)


def test_a_node_that_is_late_is_not_asked_again_until_it_has_answered(parts, data):
    slow = parts.FederatedClient(data[1])
    server, grid, warnings = coordinator(parts, [parts.FederatedClient(data[0]).app, slow.app], rounds=5, patience=1.0)
    grid.silent.add(parts.FIRST_ID + 1)
    server.train(lambda done, _: grid.silent.clear() if done > 0.5 else None)
    assert [(counts.used, counts.missed) for counts in server.statistics.values()] == [(5, 0), (2, 3)]
    assert slow.rounds == 3 and len(warnings) == 1


@pytest.mark.parametrize(
    ("places", "values", "reason"),
    [
        ([1, 2, 3], [1, np.nan, 1], "NaN"),
        ([1, 2, 3], [1, np.inf, 1], "NaN"),
        ([1, 2, 3], [1, 1000, 1], "too large"),
        ([1, 2, 3, 4], [1, 1, 1, 1], "4 values instead of 3"),
        ([1, 2, 1000], [1, 1, 1], "out of range"),
        ([1, 2, 2], [1, 1, 1], "out of order"),
    ],
)
def test_an_unsound_update_is_refused(parts, places, values, reason):
    content = parts.wire.pack_update(Update(np.array(places), np.array(values)), 1000)
    with pytest.raises(parts.wire.Unusable, match=reason):
        parts.wire.unpack_update(content, 1000, 0.3)


@given(fields=st.dictionaries(st.sampled_from(["places", "values"]), st.binary(min_size=5, max_size=7) | st.floats()))
def test_any_record_is_a_sound_update_or_is_refused(parts, fields):
    with suppress(parts.wire.Unusable):
        update = parts.wire.unpack_update(parts.RecordDict({"update": parts.ConfigRecord(fields)}), 1000, 0.3)
        assert np.isfinite(np.zeros(1000)[update.places] + update.values).all()


@pytest.mark.parametrize("change", [{"format": 2}, {"forecaster": "os.path"}, {"rho": 0.0}, {"weights": b"1234"}])
def test_a_node_refuses_a_request_that_it_cannot_follow(parts, data, run, change):
    grid = parts.DirectGrid([parts.FederatedClient(data[0]).app])
    content = parts.wire.pack_request(parts.wire.RoundRequest(run.shared, 0.3, 0.01))
    content["order"].update(change)
    (reply,) = grid.pull_messages(grid.push_messages([parts.Message(content, parts.FIRST_ID, "train")]))
    assert reply.has_error()


def test_a_new_node_takes_the_fleets_weights_and_goes_on_from_them(run):
    model = train(site(3, 700, 55, rows=320), [], RECIPE, fleet=run.shared)
    assert model.report["from_fleet"] == model.report["networks"] == 1
    initial = network(run.shared.forecaster, 0).initial
    assert np.linalg.norm(model.weights - run.shared.weights) < np.linalg.norm(model.weights - initial)
    later = train(site(3, 700, 55, rows=450), [], RECIPE, model, partial=True, fleet=run.shared)
    assert later.report["new_rows"] == 130 and later.report["skill"] < 0.6


@pytest.mark.parametrize("flaw", ["forecasts", "bands", "size"])
def test_weights_that_fail_the_check_never_serve(run, flaw):
    weights = run.shared.weights.copy()
    biases = weights[-15:].reshape(5, 3)  # of the head: for each horizon, the change and the two widths of its band
    biases[:, 0 if flaw == "forecasts" else 1] += 20
    flawed = replace(run.shared, weights=weights[:-1] if flaw == "size" else weights)
    model = train(site(3, 700, 55, rows=320), [], RECIPE, fleet=flawed)
    assert model.report["from_fleet"] == 0 and np.abs(model.weights).max() < 10
    assert model.report["skill"] < 1


def test_the_file_holds_the_model(run, tmp_path):
    (tmp_path / "fleet.npz").write_bytes(run.shared.to_bytes())
    again = Shared.read(tmp_path / "fleet.npz")
    assert again.forecaster == run.shared.forecaster and np.array_equal(again.weights, run.shared.weights)
