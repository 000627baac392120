"""The CPU time of `replay` and `evaluate` on a site, against another checkout of iotcad, such as release 1."""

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


def cpu_seconds(checkout, *arguments):
    """With those of its trainer."""
    before, environment = sum(os.times()[2:4]), os.environ | {"PYTHONPATH": str(checkout.resolve())}
    with tempfile.TemporaryDirectory() as elsewhere:
        subprocess.run([*COMMAND, *arguments], cwd=elsewhere, env=environment, stdout=subprocess.DEVNULL, check=True)
    return sum(os.times()[2:4]) - before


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
                theirs, ours = (cpu_seconds(it, *arguments) for it in (options.checkout, HERE))
                figures.show(f"{command} {site}: the other checkout", theirs, "s")
                figures.show(f"{command} {site}: this one", ours, "s")
                figures.show(f"{command} {site}: times as fast", theirs / ours, "×", least=3)


if __name__ == "__main__":
    main()
