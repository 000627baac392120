import logging
import os
import sys
import tempfile
import threading
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import parse_address
from iotcad.errors import UsageError

PANEL = "Set up"

SAMPLE = Path(__file__).parents[1] / "demo.csv.gz"  # made by scripts/demo_sample.py
TRAIN_UNTIL = 1_772_582_400.0  # 2026-03-04T00:00Z

_STATE = "Keep the log and the model in this new folder. Left out, nothing is kept."
_LISTEN = "Where the dashboard is, on loopback. Port 0 takes a free one."


def command(
    state: Annotated[Path | None, typer.Option("--state", metavar="DIR", help=_STATE)] = None,
    serve: Annotated[bool, typer.Option("--serve/--no-serve", help="Open the dashboard on the result.")] = True,
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help=_LISTEN)] = "127.0.0.1:0",
) -> None:
    """Replay a packaged sample of a simulated building, which holds a faulty sensor and a fire."""
    from iotcad.cli import serving
    from iotcad.config.web import WebConfig

    if not (address := parse_address(listen, "--listen")).is_loopback:
        raise UsageError(f"--listen: expected an address on loopback, such as 127.0.0.1:8750, not {listen!r}")
    if state and (state / "iotcad.db").exists():
        raise UsageError(f"{state} holds a log already; name a new folder, or see that one with `iotcad serve`")
    with tempfile.TemporaryDirectory(prefix="iotcad-demo-") as scratch:
        _replay(folder := state or Path(scratch))
        if serve:
            serving.until_stopped(folder, WebConfig(listen=address), _open)


def _replay(folder: Path) -> None:
    from iotcad.config import Config
    from iotcad.ingest.files.reader import read
    from iotcad.service.replay import replay
    from iotcad.store.records import node
    from iotcad.store.times import duration
    from iotcad.store.writing.writer import Writer

    logging.getLogger("iotcad.service").setLevel(logging.ERROR)
    with read([SAMPLE]) as recording:
        output.say(
            f"This sample comes from iotcad's simulator: {len(recording.names)} sensors on an office floor, none real. "
            f"iotcad learns from the first {duration(TRAIN_UNTIL - recording.start)}, and scores the rest."
        )
        hints = {name: {"location": name.partition(".")[0]} for name in recording.names}
        with output.progress("Replaying") as report:
            summary = replay(recording, folder, Config.model_validate({"sensors": hints}), TRAIN_UNTIL, report)
    with Writer(folder, role="replay") as store:
        if status := node.last_status(store.db):
            store.set_status(replace(status, simulated=True))
            store.commit()
    output.say()
    output.verdict_table(summary.incidents)
    output.say(
        "\nSDA is a faulty sensor, and EA a real event. For your own data: `iotcad replay FILE` or `iotcad init DIR`."
    )


def _open(url: str) -> None:
    """Starts a browser only at a desktop: elsewhere, a text browser would take over the terminal."""
    import webbrowser

    output.say(f"The dashboard is at {url} (Ctrl-C stops)", "bold")
    if sys.stdout.isatty() and (sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()):
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
