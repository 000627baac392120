import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.errors import IotcadError

PANEL = "Set up"

_CONFIG = "Becomes /etc/iotcad/config.yaml, unless there is one. Left out, that has the simulator."
_PYTHON = "The service's Python, outside /home and /root."

command = typer.Typer(help="Install or remove the systemd service. Needs root.", no_args_is_help=True)


@command.command()
def install(
    config: Annotated[Path | None, typer.Option("--config", metavar="FILE", help=_CONFIG)] = None,
    python: Annotated[Path, typer.Option(metavar="FILE", envvar="PYTHON", help=_PYTHON)] = Path("/usr/bin/python3"),
) -> None:
    """Copy this iotcad to /opt/iotcad, and install its user, config and unit. Run it again to upgrade."""
    from iotcad.cli import bundle, starter
    from iotcad.config import load

    _require_root("install")
    if config:
        load(config)
    text = config.read_bytes() if config else starter.config_text([]).encode()
    if config and Path("/etc/iotcad/config.yaml").exists():
        output.warn(f"/etc/iotcad/config.yaml is there already, so {config} is not used")
    with tempfile.TemporaryDirectory(prefix="iotcad-service-") as folder:
        _run(bundle.write(Path(folder), text), PYTHON=str(python))


@command.command()
def remove() -> None:
    """Remove the unit and /opt/iotcad. The config, the log and the user are kept."""
    from importlib import resources

    _require_root("remove")
    _run(Path(str(resources.files("iotcad_systemd") / "install.sh")), "--remove")


def _require_root(action: str) -> None:
    if os.geteuid():
        raise IotcadError(f"this needs root: sudo {shlex.quote(sys.executable)} -m iotcad service {action}")


def _run(script: Path, *arguments: str, **variables: str) -> None:
    if subprocess.run(["/bin/sh", script, *arguments], env=os.environ | variables, check=False).returncode:
        raise IotcadError("the installer failed; its reason is above")
