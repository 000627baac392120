import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import CONFIG, parse_duration
from iotcad.errors import IotcadError, UsageError

PANEL = "Set up"

_BROKER = "The MQTT broker to listen to, or none."
_SERIAL = "A serial port to listen to. Others are offered but not opened, as that reboots most boards. Repeatable."


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it is not there.", show_default=False)],
    broker: Annotated[str, typer.Option(metavar="HOST[:PORT]", help=_BROKER)] = "localhost:1883",
    serial: Annotated[list[str] | None, typer.Option(metavar="PORT", help=_SERIAL)] = None,
    baud: Annotated[int, typer.Option(metavar="RATE", min=1, help="Of the serial ports.")] = 115200,
    length: Annotated[str, typer.Option("--for", metavar="TIME", help="How long to listen to each.")] = "10s",
) -> None:
    """Write DIR/config.yaml, with the sensors that are found and a period that suits them. Never overwrites."""
    from iotcad.cli import starter
    from iotcad.config.types import Address

    path, seconds = folder / CONFIG, parse_duration(length, "--for")
    address = re.fullmatch(r"(?:([\w.-]+)|\[([\w.]*(?::[\w.]*){2,})\])(?::(\d{1,5}))?", broker)
    if not address or not 0 < int(address[3] or 1883) < 65536:
        raise UsageError(f"--broker: expected HOST or HOST:PORT, such as broker.lan:1883, not {broker!r}")
    if path.exists() or path.is_symlink():
        raise IotcadError(f"{path} is there already, and is left as it is")
    folder.mkdir(parents=True, exist_ok=True)

    sources = []
    if broker.lower() != "none":
        output.say(f"Listening to {broker}...", "dim")
        sources.append(starter.on_broker(Address(address[1] or address[2], int(address[3] or 1883)), seconds))
    asked = {str(Path(port).absolute()): "" for port in serial or ()}
    found = {port: text for port, text in starter.serial_ports().items() if not any(_same(port, it) for it in asked)}
    for number, (port, description) in enumerate((asked | found).items(), 1):
        name = "board" if number == 1 else f"board{number}"
        if port in asked:
            output.say(f"Listening to {port}...", "dim")
            sources.append(starter.on_serial(name, port, baud, seconds))
        else:
            keys = {"driver": "serial", "port": port, "baud": baud}
            sources.append(starter.SuggestedSource(name, keys, f"A serial port, {description}, which was not opened."))
    with path.open("x", encoding="utf-8") as file:
        file.write(starter.config_text(sources))

    for source in sources:
        output.say(source.remark if source.sensors else f"As a comment: {source.remark}")
    simulated = "" if any(it.sensors for it in sources) else " No sensors were found, so it has a simulated building."
    output.say(f"Wrote {path}.{simulated}", "green")
    output.say(f"Next: cd {shlex.quote(str(folder))} && iotcad run")


def _same(one: str, other: str) -> bool:
    return Path(one).resolve() == Path(other).resolve()
