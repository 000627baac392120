"""The time of `replay` and `evaluate` on a site, against another checkout of iotcad, such as release 1."""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

from benchmarks.recordings import SHARED
from benchmarks.rig import Figures
from tests.service.rig import COMMAND

HERE = Path(__file__).resolve().parents[1]


def seconds(checkout, *arguments):
    """On the clock, and of CPU with those of its other processes."""
    before, environment = os.times(), os.environ | {"PYTHONPATH": str(checkout.resolve())}
    with tempfile.TemporaryDirectory() as elsewhere:
        subprocess.run([*COMMAND, *arguments], cwd=elsewhere, env=environment, stdout=subprocess.DEVNULL, check=True)
    after = os.times()
    return after.elapsed - before.elapsed, sum(after[2:4]) - sum(before[2:4])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--sites", nargs="+", default=["house", "office"], help="in data/sites")
    parser.add_argument("--commands", nargs="+", default=["replay", "evaluate"])
    options = parser.parse_args()
    with Figures() as figures:
        for site in options.sites:
            facts = SHARED / "data" / "sites" / f"{site}.json"
            until = json.loads(facts.read_text())["train_until"]
            for command in options.commands:
                arguments = command, facts.with_suffix(".csv.gz"), "--train-until", until
                runs = [seconds(it, *arguments) for it in (options.checkout, HERE)]
                for kind, theirs, ours in zip(("clock", "CPU"), *runs, strict=True):
                    figures.show(f"{command} {site}, {kind}: the other checkout", theirs, "s")
                    figures.show(f"{command} {site}, {kind}: this one", ours, "s")
                    figures.show(f"{command} {site}, {kind}: times as fast", theirs / ours, "×", least=3)


if __name__ == "__main__":
    main()
