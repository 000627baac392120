"""The real command on a made-up clock: `python -m tests.fleet.federated.coordinator DEAD federate serve ...`.

Time passes only while the coordinator waits for the dead node alone, whose id is in the file DEAD.
"""

import sys
import time
from pathlib import Path
from types import SimpleNamespace

from iotcad.cli import main
from iotcad.fleet.federated import server

dead, clock, collect = Path(sys.argv.pop(1)), SimpleNamespace(now=0.0), server.Coordinator._collect


def collect_and_wait(self, waiting):
    replies = collect(self, waiting)
    if dead.exists() and list(map(str, waiting.values())) == [dead.read_text()]:
        clock.now += 3600
    return replies


server.time = SimpleNamespace(monotonic=lambda: clock.now, sleep=time.sleep)
server.Coordinator._collect = collect_and_wait
main()
