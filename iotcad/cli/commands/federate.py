import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State, parse_address, parse_duration
from iotcad.errors import IotcadError, UsageError
from iotcad.text import counted, listed

if TYPE_CHECKING:
    import socket
    from collections.abc import Callable

    from iotcad.config.types import Address
    from iotcad.fleet.federated.server import RunSettings
    from iotcad.fleet.federated.superlink import ServerCredentials
    from iotcad.train.shared import Shared

PANEL = "Fleet"
OUT, FORECASTER, ROUNDS, RHO, PATIENCE = Path("fleet.npz"), "amcnn-lstm", 200, 0.3, "2m"
JOIN_TIMEOUT = 1800.0  # seconds that the coordinator waits for its nodes, and a node for its coordinator

command = typer.Typer(help="Train one forecaster across sites, whose readings stay put.", no_args_is_help=True)


def _file(name: str, text: str) -> Any:
    return typer.Option(name, metavar="FILE", help=text, exists=True, dir_okay=False)


_SITES = "Each a recording, or the state folder of a daemon or a replay, which then adopts the result."
_NODES = "Start when so many have joined, or else after 30 minutes. Left out: the keys in --allow, or 3."

Out = Annotated[Path, typer.Option(metavar="FILE", dir_okay=False, help="Where the fleet's model is written.")]
Forecaster = Annotated[str, typer.Option(metavar="NAME", help="Any that model.forecaster takes.")]
Rounds = Annotated[int, typer.Option(min=1, max=100_000, help="Each takes about a second.")]
Rho = Annotated[float, typer.Option(metavar="PERCENT", help="Of the weights, in each update; 100 is dense FedAvg.")]
Patience = Annotated[str, typer.Option(metavar="LENGTH", help="How long a round waits for a node.")]
OwnConfig = Annotated[Path | None, _file("--config", "The node's config. Needed if its state holds only imports.")]


@command.command()
def local(
    sites: Annotated[list[Path], typer.Argument(metavar="SITE...", help=_SITES, exists=True, show_default=False)],
    out: Out = OUT,
    forecaster: Forecaster = FORECASTER,
    rounds: Rounds = ROUNDS,
    rho: Rho = RHO,
    patience: Patience = PATIENCE,
    as_json: Json = False,
) -> None:
    """Run a coordinator, and a node for each site, on this machine."""
    plan = _settings(out, forecaster, rounds, rho, patience)
    from iotcad.config.types import Address
    from iotcad.fleet.federated.local import check, members
    from iotcad.net.http import listen

    if len({site.resolve() for site in sites}) < len(sites):
        raise UsageError("a site is named twice")
    with listen(Address("127.0.0.1", 0)) as public, members(sites, Address(*public.getsockname())) as started:
        summary = _coordinate(public, None, len(sites), plan, out, lambda: check(started))
        with output.progress("The sites are adopting it", known_length=False):
            said = {str(member.site): member.wait_for_output() for member in started}
        failed = [str(member.site) for member in started if member.process.returncode]
    _show(summary | {"sites": said}, as_json)
    if failed:
        raise IotcadError(f"{out} is written, but not all went well for {listed(failed)}")


@command.command()
def serve(
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Off loopback, it needs TLS.")] = "127.0.0.1:8752",
    cert: Annotated[Path | None, _file("--cert", "The coordinator's TLS certificate.")] = None,
    key: Annotated[Path | None, _file("--key", "That certificate's private key.")] = None,
    allow: Annotated[Path | None, _file("--allow", "The public keys of the nodes that may join, one a line.")] = None,
    nodes: Annotated[int | None, typer.Option(min=1, help=_NODES)] = None,
    out: Out = OUT,
    forecaster: Forecaster = FORECASTER,
    rounds: Rounds = ROUNDS,
    rho: Rho = RHO,
    patience: Patience = PATIENCE,
    as_json: Json = False,
) -> None:
    """Coordinate one run for the nodes that join."""
    address = _address(listen, "--listen", {"--cert": cert, "--key": key, "--allow": allow})
    plan = _settings(out, forecaster, rounds, rho, patience)
    from iotcad.fleet.federated import superlink
    from iotcad.net import http

    credentials = superlink.ServerCredentials.read(cert, key, allow) if cert and key and allow else None
    if credentials and nodes and nodes > len(credentials.allowed):
        raise UsageError(f"--nodes is {nodes}, but {allow} holds {counted(len(credentials.allowed), 'key')}")
    nodes = nodes or (len(credentials.allowed) if credentials else 3)
    with http.listen(address) as public:
        if not as_json:
            output.say(f"Waiting at {address._replace(port=public.getsockname()[1])} for {counted(nodes, 'node')}.")
        _show(_coordinate(public, credentials, nodes, plan, out), as_json)


@command.command()
def join(
    coordinator: Annotated[str, typer.Argument(metavar="HOST:PORT", help="Where `iotcad federate serve` listens.")],
    state: State = HERE,
    recording: Annotated[Path | None, _file("--recording", "Train on this instead, and adopt nothing.")] = None,
    config: OwnConfig = None,
    ca: Annotated[Path | None, _file("--ca", "The coordinator's certificate, or its authority's.")] = None,
    key: Annotated[Path | None, _file("--key", "This node's private key.")] = None,
) -> None:
    """Take part in one run with this node's history, then adopt the result. Its daemon keeps running."""
    address = _address(coordinator, "HOST:PORT", {"--ca": ca, "--key": key})
    _require_flower()
    from iotcad.fleet.federated import dataset, supernode

    credentials = supernode.NodeCredentials.read(ca, key) if ca and key else None
    data = dataset.of_recording(recording, config) if recording else dataset.of_state(state, config)
    from iotcad.fleet.federated.client import FederatedClient

    client = FederatedClient(data)
    with output.progress("Training with the fleet", known_length=False):
        supernode.take_part(client.app, address, credentials, lambda: client.result, JOIN_TIMEOUT, output.warn)
    output.say(f"Took part in {counted(client.rounds, 'round')}.")
    if client.result and not recording:
        _adopt(client.result, state, config)


@command.command()
def adopt(
    model: Annotated[Path, typer.Argument(metavar="FILE", help="A fleet's model.", exists=True, dir_okay=False)],
    state: State = HERE,
    config: OwnConfig = None,
) -> None:
    """Start this node's trainings from a fleet's model, wherever it passes the check. Needs no Flower."""
    from iotcad.config import load
    from iotcad.train.shared import Shared

    load(config)  # checked now, because `_adopt` reports any failure to train as a mere notice
    _adopt(Shared.read(model), state, config)


def _require_flower() -> None:
    import importlib.util

    if importlib.util.find_spec("flwr") is None:
        raise IotcadError("federated training needs Flower: run `pip install '.[federated]'` in a clone of iotcad")


def _address(text: str, flag: str, secrets: dict[str, Path | None]) -> "Address":
    address = parse_address(text, flag)
    missing = " and ".join(name for name, path in secrets.items() if path is None)
    if missing and any(secrets.values()):
        raise UsageError(f"TLS also needs {missing}")
    if missing and not address.is_loopback:
        raise UsageError(f"{address} is not on loopback, so it needs TLS: give {missing}")
    return address


def _settings(out: Path, forecaster: str, rounds: int, rho: float, patience: str) -> "RunSettings":
    from iotcad.train.forecasters import NAMES

    if forecaster not in NAMES:
        raise UsageError(f"--forecaster: expected one of {', '.join(NAMES)}, not {forecaster!r}")
    if not 0 < rho <= 100:
        raise UsageError("--rho: expected a percentage above 0, and 100 at most")
    if (seconds := parse_duration(patience, "--patience")) < 5:
        raise UsageError("--patience: expected 5s at least")
    if not (out.parent.is_dir() and os.access(out.parent, os.W_OK)):
        raise UsageError(f"--out: {out.parent} is not a folder that can be written to")
    _require_flower()
    from iotcad.fleet.federated.server import RunSettings

    return RunSettings(forecaster, rounds, rho, seconds)


def _coordinate(
    public: "socket.socket",
    credentials: "ServerCredentials | None",
    nodes: int,
    plan: "RunSettings",
    out: Path,
    check: "Callable[[], None]" = lambda: None,
) -> dict[str, Any]:
    from iotcad.fleet.federated.server import Coordinator
    from iotcad.fleet.federated.superlink import superlink
    from iotcad.store.db.disk import write_whole

    with superlink(public, credentials) as grid, output.progress("Waiting for the nodes") as report:
        coordinator = Coordinator(grid, plan, output.warn)
        if not (joined := coordinator.gather(nodes, JOIN_TIMEOUT, check)):
            raise IotcadError("no node has joined")
        if joined < nodes:
            output.warn(f"starting with {joined} of {nodes} nodes")
        shared = coordinator.train(report)
        write_whole(out, shared.to_bytes())
        coordinator.deliver(shared)
    statistics = [{"node": str(node)} | asdict(counts) for node, counts in coordinator.statistics.items()]
    return {"model": str(out), "weights": len(shared.weights), "rounds": plan.rounds, "nodes": statistics}


def _show(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        output.print_json(summary)
        return
    columns = ["node", "rounds used", "refused", "missed", "values sent", "bytes sent", "has the model"]
    output.table(columns, [[*list(it.values())[:-1], "yes" if it["delivered"] else "no"] for it in summary["nodes"]])
    output.say(f"\nThe fleet's model, of {summary['weights']:,} weights, is in {summary['model']}.")
    for site, said in summary.get("sites", {}).items():
        output.say(f"{site}: {' '.join(said.splitlines())}")


def _adopt(shared: "Shared", state: Path, config: Path | None) -> None:
    """Stores the model as the start of the node's full trainings, and runs one, whose check decides what serves."""
    from iotcad.service.training import on_request
    from iotcad.store.db import database, disk, lock
    from iotcad.train.shared import IN_STATE

    with database.read(state):  # a mistyped folder gets an error
        kept = state / IN_STATE
    kept.parent.mkdir(exist_ok=True)
    disk.write_whole(kept, shared.to_bytes())
    try:
        with output.progress("Training from the fleet's model") as report:
            if lock.daemon_runs(state):
                _, first = on_request.ask_daemon(state, full=True)
                training = on_request.follow_daemon(state, first, report)
            else:
                training = on_request.train_here(state, config, True, report)
    except IotcadError as error:
        output.say(f"The next full training will start from {kept}. None can run now: {error}")
        return
    if training.outcome != "ok":
        raise IotcadError(f"the training from {kept} {training.outcome}, so no model changed: {training.detail}")
    taken, networks = (int(training.report.get(name, 0)) for name in ("from_fleet", "networks"))
    output.say(
        f"Model {training.model} serves. The fleet's weights passed the check for {taken} of its "
        f"{counted(networks, 'network')}" + ("." if taken == networks else "; the node trained the rest alone.")
    )
