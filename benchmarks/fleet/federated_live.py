"""`iotcad federate serve`, and a `join` for each site, with TLS and a relay that counts every byte between them."""

import argparse
import contextlib
import hashlib
import json
import socket
import subprocess
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from benchmarks.accuracy import sites
from iotcad.cli.commands.federate import RHO, ROUNDS
from iotcad.train.shared import Shared
from tests.service.rig import COMMAND, wait_for


def relay(listening, target, counts):
    def copy(source, sink, way):
        with contextlib.suppress(OSError):
            while chunk := source.recv(1 << 16):
                counts[way] += len(chunk)
                sink.sendall(chunk)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_WR)

    with contextlib.suppress(OSError):
        while True:
            node, coordinator = listening.accept()[0], socket.create_connection(target)
            for way in ((node, coordinator, "up"), (coordinator, node, "down")):
                threading.Thread(target=copy, args=way, daemon=True).start()


def make_keys(folder, names):
    """As docs/federated.md says. Gives the coordinator's flags."""
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=coordinator"
    request += " -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert"
    subprocess.run(request.split(), cwd=folder, check=True, capture_output=True)
    for name in names:
        subprocess.run(["ssh-keygen", "-q", "-t", "ecdsa", "-N", "", "-f", folder / name], check=True)
    (folder / "allow").write_text("".join((folder / f"{name}.pub").read_text() for name in names))
    return [f"--{name}={folder / name}" for name in ("cert", "key", "allow")]


def main(names, rounds, rho, folder):
    counts, out = Counter(), folder / "fleet.npz"
    with socket.create_server(("127.0.0.1", 0)) as spare:
        target = spare.getsockname()
    with contextlib.ExitStack() as stack:

        def start(*arguments, **options):
            process = stack.enter_context(subprocess.Popen([*COMMAND, "federate", *map(str, arguments)], **options))
            stack.callback(process.terminate)
            return process

        plan = [
            "--nodes",
            len(names),
            "--rounds",
            rounds,
            "--rho",
            rho,
            "--out",
            out,
            "--json",
            *make_keys(folder, names),
        ]
        coordinator = start("serve", "--listen", f"127.0.0.1:{target[1]}", *plan, stdout=subprocess.PIPE)
        wait_for(lambda: listens(target), "the coordinator")
        listening = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        threading.Thread(target=relay, args=(listening, target, counts), daemon=True).start()
        began = time.monotonic()
        for site in map(sites.load, names):
            site.readings[: site.train_until].to_csv(recording := folder / f"{site.name}.csv")
            keys = "--ca", folder / "cert", "--key", folder / site.name
            start("join", f"127.0.0.1:{listening.getsockname()[1]}", "--recording", recording, *keys)
        nodes = json.loads(coordinator.communicate()[0])["nodes"]
    used = sum(node["used"] for node in nodes)
    print(f"{used} of {rounds * len(names)} updates used, in {time.monotonic() - began:.0f} s")
    print(f"an update: {sum(node['values'] for node in nodes) / used:,.0f} values,", end=" ")
    print(f"{sum(node['bytes'] for node in nodes) / used:,.0f} bytes as Flower's message")
    print(f"TCP payload for each update: {counts['up'] / used:,.0f} bytes up, {counts['down'] / used:,.0f} down")
    print("weights", hashlib.sha256(Shared.read(out).weights.tobytes()).hexdigest()[:12])


def listens(address):
    with socket.socket() as probe:
        return probe.connect_ex(address) == 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", default=sites.NAMES)
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--rho", type=float, default=RHO)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        main(given.sites, given.rounds, given.rho, Path(folder))
