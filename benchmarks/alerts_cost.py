"""What alert routes cost the real daemon, with 62 sensors and a model serving. Needs Mosquitto."""

import argparse
import os
import shutil
import statistics
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from iotcad_drivers.simulator.building import points

from benchmarks.rig import Figures, await_training, building, cpu_seconds, megabytes, scratch_daemon
from tests.drivers.devices import Broker
from tests.service.alerts.receivers import MailServer, Webhook

SENSORS = 62


def sender_peak(pid):
    """The most memory that any process which now sends for the daemon has had."""
    peak = 0.0
    for task in Path(f"/proc/{pid}/task").iterdir():
        with suppress(OSError):
            for child in (task / "children").read_text().split():
                if "apprise_worker" in Path(f"/proc/{child}/cmdline").read_text():
                    peak = max(peak, megabytes(child, "VmHWM"))
    return peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="with no model, and two starts of each kind in place of five"
    )
    history, restarts = (0, 2) if parser.parse_args().quick else (720, 5)
    with Figures() as figures, scratch_daemon() as daemon, ExitStack() as stack:
        webhook, mail = stack.enter_context(closing(Webhook())), stack.enter_context(closing(MailServer()))
        broker = Broker(shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin"), daemon.folder).start()
        stack.callback(broker.stop)
        daemon.environment = {"HOOK": webhook.url(), "HANG": webhook.url("hang"), "MAIL": mail.url}
        routes = {name: {"url": {"env": name}} for name in daemon.environment}
        routes["home"] = {"mqtt": {"host": "127.0.0.1", "port": broker.port}}
        if history:
            await_training(daemon.start(building(SENSORS, history)), 1)
            daemon.stop()
        faulty = {f"building.{points(SENSORS)[0].name}": {"range": [-2000, -1000]}}
        runs = {"no routes": [], "four routes": []}
        for _ in range(restarts):  # in turns, so that both meet the same load
            for name, found in runs.items():
                alerts = {"routes": routes if name == "four routes" else {}}
                webhook.attempts.clear()
                mail.mails.clear()
                daemon.start(building(SENSORS, history, alerts=alerts) | {"sensors": faulty})
                pid = daemon.process.pid
                ready = time.time() - daemon.started, cpu_seconds(pid)
                daemon.stores_until(time.time() + 3)
                if alerts["routes"]:
                    daemon.wait_for(lambda: mail.mails and {"hook", "hang"} <= {*webhook.attempts})
                found.append((*ready, megabytes(pid, "VmHWM"), sender_peak(pid)))
                daemon.stop()
        for name, found in runs.items():
            seconds, cpu, memory, sender = map(statistics.median, zip(*found, strict=True))
            figures.show(f"{name}: to READY, median of {restarts}", seconds, "s", most=2)
            figures.show(f"{name}: CPU time to READY", cpu, "s")
            figures.show(f"{name}: the daemon's peak memory", memory, "MB", most=150)
        figures.show("a process that sends, while it lives", sender, "MB")


if __name__ == "__main__":
    main()
