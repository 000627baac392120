"""A fleet on one machine: each site is an `iotcad federate join` of its own."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from iotcad.config.types import Address
from iotcad.errors import IotcadError


@dataclass(frozen=True)
class Member:
    site: Path
    process: subprocess.Popen[bytes]
    output: IO[bytes]

    def wait_for_output(self) -> str:
        status = self.process.wait()
        self.output.seek(0)
        return self.output.read().decode(errors="replace").strip() or f"it ended with status {status}"


@contextmanager
def members(sites: Sequence[Path], address: Address) -> Iterator[list[Member]]:
    with ExitStack() as stack:
        started = []
        for site in sites:
            output = stack.enter_context(tempfile.TemporaryFile())
            source = f"--state={site}" if site.is_dir() else f"--recording={site}"
            command = [sys.executable, "-P", "-m", "iotcad", "federate", "join", str(address), source]
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
            stack.enter_context(process)
            stack.callback(process.terminate)
            started.append(Member(site, process, output))
        yield started


def check(started: Sequence[Member]) -> None:
    """Before the first round, a site that fails is most likely a mistake in the command."""
    for member in started:
        if member.process.poll() is not None:
            raise IotcadError(f"{member.site} could not join: {member.wait_for_output().removeprefix('error: ')}")
