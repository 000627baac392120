"""Real processes on loopback: the SuperLink with TLS, and its nodes."""

import re
import signal
import socket
import ssl
import subprocess
import sys
import zlib
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
import pytest

from iotcad.config.types import Address
from iotcad.detect.models.model import Model
from iotcad.errors import IotcadError
from iotcad.net.http import listen
from iotcad.store import generations
from iotcad.train.shared import IN_STATE, Shared
from tests.service.rig import PERIOD, Board, Daemon, iotcad, query, wait_for, write_recording

ROOT = Path(__file__).parents[3]
FIRST = 34_000_000_000  # the number of a recording's first row
LONG = 600  # seconds; only a failing test waits this long


@pytest.fixture(scope="module")
def keys(flower, program, tmp_path_factory):
    """Made as docs/federated.md says."""
    folder = tmp_path_factory.mktemp("keys")
    for name in ("coordinator", "impostor"):
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
        request += f" -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
        subprocess.run([program("openssl"), *request.split()], cwd=folder, check=True, capture_output=True)
    for name in ("steady", "nan", "die", "stranger"):
        subprocess.run([program("ssh-keygen"), "-q", "-t", "ecdsa", "-N", "", "-f", folder / name], check=True)
    allowed = [(folder / f"{name}.pub").read_text() for name in ("steady", "nan", "die")]
    (folder / "allowed").write_text("# the fleet\n\n" + "".join(allowed))
    return folder


@pytest.fixture
def start():
    with ExitStack() as stack:

        def begin(*command):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            process = subprocess.Popen(list(map(str, command)), cwd=ROOT, process_group=0, **pipes)
            stack.enter_context(process)
            stack.callback(process.terminate)
            return process

        yield begin


def test_a_guarded_run_keeps_strangers_out_and_survives_nan_and_a_power_cut(keys, start, tmp_path):
    import httpx

    from iotcad.fleet.federated import supernode

    ca, out = keys / "coordinator.crt", tmp_path / "fleet.npz"
    tls = ["--cert", ca, "--key", keys / "coordinator.key", "--allow", keys / "allowed"]
    plan = ["--rounds", 3, "--patience", "1h", "--out", out]
    command = [sys.executable, "-m", "tests.fleet.federated.coordinator", keys / "die.dead"]
    coordinator = start(*command, "federate", "serve", "--listen", "127.0.0.1:0", *tls, *plan)
    port = int(re.fullmatch(r"Waiting at 127.0.0.1:(\d+) for 3 nodes.\n", coordinator.stdout.readline())[1])

    def node(behaviour):
        return start(sys.executable, "-m", "tests.fleet.federated.rogue", behaviour, port, ca, keys / behaviour)

    stranger, steady, _ = node("stranger"), node("steady"), node("nan")
    trusting = ssl.create_default_context(cafile=ca)
    with httpx.Client(base_url=f"https://127.0.0.1:{port}", verify=trusting, timeout=LONG) as client:
        for path in ("/v1/control/register-node", "/v1/runtime/acquire-task", "/docs"):
            assert client.post(path).status_code == 404
        assert client.post("/v1/fleet/push-object", content=bytes(3 << 20)).status_code == 413
    for stream in (b"x is no zlib stream", zlib.compress(bytes(9 << 20))[:-8]):
        with trusting.wrap_socket(
            socket.create_connection(("127.0.0.1", port), LONG), server_hostname="127.0.0.1"
        ) as it:
            it.sendall(stream)
            with suppress(ConnectionError):
                assert it.recv(1) == b""
    mistrusting = supernode.NodeCredentials.read(keys / "impostor.crt", keys / "steady")
    with pytest.raises(IotcadError, match=r"TLS with the coordinator .* failed"):
        supernode.take_part(None, Address("127.0.0.1", port), mistrusting, bool, LONG, print)
    assert "refused this node" in stranger.communicate(timeout=LONG)[1]

    dying = node("die")
    table, warnings = coordinator.communicate(timeout=LONG)
    assert coordinator.returncode == 0, warnings
    assert (dying.wait(LONG), steady.wait(LONG)) == (-signal.SIGKILL, 0)
    assert "its values hold NaN" in warnings and "it did not answer in time" in warnings
    assert sorted(re.findall(r"(yes|no) *$", table, re.MULTILINE)) == ["no", "yes", "yes"]
    assert Shared.read(out).weights[-1] > 0  # the head starts at zero, and only the steady node pushes it


def test_a_nodes_last_reply_arrives_although_it_has_left_before_that_is_read(keys, start):
    from flwr.app import Message, RecordDict

    from iotcad.fleet.federated import superlink, wire

    ca = keys / "coordinator.crt"
    credentials = superlink.ServerCredentials.read(ca, keys / "coordinator.key", keys / "allowed")
    with listen(Address("127.0.0.1", 0)) as public, superlink.superlink(public, credentials) as grid:
        port = public.getsockname()[1]
        node = start(sys.executable, "-m", "tests.fleet.federated.rogue", "steady", port, ca, keys / "steady")
        (number,) = wait_for(lambda: list(grid.get_node_ids()))
        sent = list(grid.push_messages([Message(RecordDict(), number, wire.DELIVER)]))
        assert node.wait(LONG) == 0
        (reply,) = grid.pull_messages(sent)
        assert reply.has_content()


def test_one_command_trains_on_a_nodes_state_which_then_serves_the_result(flower, tmp_path):
    recording = write_recording(tmp_path / "room.csv", FIRST, 400)
    with closing(Board()) as board, closing(Daemon(tmp_path)) as daemon:
        config, board.fields = board.config(), ()  # it stays silent, so every run trains on the same rows
        daemon.start(config).status()
        assert daemon.stop() == 0
        assert daemon.run("import", recording).returncode == 0
    done = iotcad("federate", "local", "state", "--rounds", 2, "--patience", "10m", cwd=tmp_path, timeout=2 * LONG)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "state: Took part in 2 rounds. Model 1 serves. The fleet's weights passed the check for 1 of" in done.stdout
    assert np.array_equal(Shared.read(tmp_path / "fleet.npz").weights, Shared.of(daemon.state).weights)
    assert generations.load(daemon.state, Model.from_files).model.forecaster == "amcnn-lstm-wide"


def test_local_stops_at_a_site_that_cannot_join(flower, tmp_path):
    (tmp_path / "empty").mkdir()
    done = iotcad("federate", "local", "empty", cwd=tmp_path, timeout=LONG)
    assert done.returncode == 1 and done.stderr.startswith("error: empty could not join: ")


def test_a_node_too_young_to_train_keeps_the_model_for_its_first_training(tmp_path):
    (tmp_path / "fleet.npz").write_bytes(Shared("lstm-wide", np.ones(5, np.float32)).to_bytes())
    (tmp_path / "config.yaml").write_text(f"period: {PERIOD}\n")
    iotcad("import", write_recording(tmp_path / "room.csv", FIRST, 50), cwd=tmp_path)
    done = iotcad("federate", "adopt", "fleet.npz", "--config", "config.yaml", cwd=tmp_path)
    assert done.returncode == 0 and "The next full training will start from" in done.stdout, done.stderr
    assert (tmp_path / IN_STATE).exists() and not query(tmp_path, "select * from trainings")
