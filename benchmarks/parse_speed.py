"""CPU time of ingest and import, against another checkout: its time divided by this one's, so above 1 is faster.

python -m benchmarks.parse_speed OTHER_CHECKOUT [--rounds N]

The two take turns in processes of their own, and the best round of each counts.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parents[1]
MESSAGES = {  # {n} is a number that changes
    "json, 200 fields": json.dumps({f"room{k}.t": "N" for k in range(200)}).replace('"N"', "{n}"),
    "json, 3 fields": '{"t": {n}, "h": 40.5, "p": 1013}',
    "json, nested": '{"Time": "2026-02-01T12:00:00", "AM2301": {"T": {n}, "H": 40.5}, "Unit": "C"}',
    "json, with ids": '{"mac": "a4c1", "DS18B20": {"Id": "0A0A0A0A0A0A", "T": {n}}, "h": 40.5, "p": 1013}',
    "key-value": "t={n} h=40.5 p=1013",
    "csv": "{n},40.5,1013",
    "influx": "air,room=hall t={n},h=40.5,p=1013i",
    "value": "{n}",
}
READINGS = 400_000  # in each file


def ingest():
    """CPU seconds for each kind of message, from the bytes of a stream to the queue for the database."""
    from iotcad.config import load
    from iotcad.ingest.intake import Intake
    from iotcad.ingest.records import Arrivals
    from iotcad.ingest.sink import Attempt

    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text("sources: {s: {driver: serial, port: none}}")
        config = load(Path(folder, "config.yaml"))
    for name, form in MESSAGES.items():
        lines = [f"{form}\n".replace("{n}", f"{20 + n / 100:.2f}").encode() for n in range(50)]
        sink = Attempt(intake := Intake("s", config, {}), lambda: None, None, False)
        rounds = []
        for _ in range(20 if len(form) > 1000 else 150):
            began = time.process_time()
            for line in lines:
                sink.stream(line)
            intake.drain(batch := Arrivals())
            rounds.append(time.process_time() - began)
            assert len(batch.readings) >= len(lines)
        seconds[name] = min(rounds)
    return seconds


def run(checkout, *arguments):
    """What Python prints when it imports iotcad from this checkout, and its CPU seconds."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with subprocess.Popen([sys.executable, *arguments], cwd=checkout, env=environment, stdout=subprocess.PIPE) as child:
        said = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{arguments} failed in {checkout}")
    return json.loads(said), usage.ru_utime + usage.ru_stime


def measure(checkout, files):
    seconds = {f"ingest {name}": took for name, took in run(checkout, __file__, "--ingest")[0].items()}
    for path in files:
        with tempfile.TemporaryDirectory() as state:
            said, took = run(checkout, "-m", "iotcad", "import", str(path), "--state", state, "--json")
        assert said["added"] == READINGS
        seconds[f"import {path.name}"] = took
    return seconds


def main():
    if sys.argv[1:] == ["--ingest"]:
        return print(json.dumps(ingest()))
    from benchmarks.import_speed import FORMS, lines

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--forms", nargs="*", choices=FORMS, default=FORMS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, form) for form in options.forms]
        for path in files:
            path.write_text("\n".join(lines(path.name, READINGS)) + "\n")
        rounds = [[measure(each, files) for each in (options.other.resolve(), HERE)] for _ in range(options.rounds)]
    for name in rounds[0][0]:
        other, own = (min(pair[side][name] for pair in rounds) for side in (0, 1))
        print(f"{name:26}{other / own:5.2f}")
    return None


if __name__ == "__main__":
    main()
