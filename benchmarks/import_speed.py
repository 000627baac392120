"""Time and peak memory of `iotcad import`, for a file of 2 million readings and for one ten times as large.

python -m benchmarks.import_speed [--readings N] [--forms wide long ...] [--scales 1 10]
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

SENSORS = 50
FORMS = ("wide", "long", "european", "jsonl")


def lines(form: str, readings: int) -> Iterator[str]:
    """Random walks, a row every 10 s. In the long form no two readings share a time, which is the slowest case."""
    chance, start = random.Random(0), datetime(2020, 1, 1)
    names, levels = [f"room{number}.temperature" for number in range(SENSORS)], [20.0] * SENSORS
    if form != "jsonl":
        yield {"wide": ",".join(["time", *names]), "european": ";".join(["Zeit", *names])}.get(
            form, "time,sensor,value"
        )
    for row in range(readings // SENSORS):
        moment = start + timedelta(seconds=10 * row)
        levels = [level + (chance.random() - 0.5) / 10 for level in levels]
        cells = [f"{level:.2f}" for level in levels]
        if form == "wide":
            yield ",".join([moment.isoformat(), *cells])
        elif form == "european":
            yield ";".join([f"{moment:%d.%m.%Y %H:%M:%S}", *(cell.replace(".", ",") for cell in cells)])
        elif form == "jsonl":
            yield json.dumps({"time": moment.isoformat(), **dict(zip(names, map(float, cells), strict=True))})
        else:
            stamp = moment.isoformat()
            yield from (f"{stamp}.{number:03}Z,{names[number]},{cell}" for number, cell in enumerate(cells))


def measure(form: str, readings: int) -> tuple[float, float, float, float]:
    """The file's megabytes, and the import's seconds, CPU seconds and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "readings.txt")
        with path.open("w") as file:
            file.writelines(f"{line}\n" for line in lines(form, readings))
        command = [sys.executable, "-m", "iotcad", "import", str(path), "--state", f"{folder}/state", "--json"]
        started = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
            assert child.stdout
            said = child.stdout.read()
            _, status, usage = os.wait4(child.pid, 0)
        if status or json.loads(said)["added"] != readings // SENSORS * SENSORS:
            sys.exit(f"the import of the {form} file failed or lost readings")
        return (
            path.stat().st_size / 1e6,
            time.perf_counter() - started,
            usage.ru_utime + usage.ru_stime,
            usage.ru_maxrss / 1024,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=2_000_000)
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    parser.add_argument("--scales", nargs="+", type=int, default=[1, 10])
    arguments = parser.parse_args()
    print(f"{'form':9}{'readings':>12}{'file MB':>9}{'seconds':>9}{'CPU s':>7}{'peak MB':>9}{'ratio':>7}{'load':>6}")
    for form in arguments.forms:
        peaks = []
        for readings in (arguments.readings * scale for scale in arguments.scales):
            size, seconds, cpu, peak = measure(form, readings)
            peaks.append(peak)
            print(
                f"{form:9}{readings:12,}{size:9.0f}{seconds:9.1f}{cpu:7.1f}{peak:9.0f}{peak / peaks[0]:7.2f}"
                f"{os.getloadavg()[0]:6.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
