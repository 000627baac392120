"""The shipped detector on public recordings, through `iotcad replay` and the independent scorers.

The shipped classifier has learned from these sites, so the bounds guard against regressions, and are no measure of
accuracy. benchmarks/README.md has the figures of classifiers that have not.
"""

import subprocess
import sys

import pytest

BOUNDS = {
    "corpus.py": (
        ["corpus/wind-mast.json", "corpus/office-mons.json"],
        ["plain=0.8", "lasting=0.85", "trust=0.85", "repeats=1.2", "other=1.0"],
    ),
    "real.py": (
        ["real/sewage-works"],
        ["events=0.33", "faults=0.8", "trust=0.9", "unexplained=5"],
    ),
}


@pytest.mark.parametrize("scorer", BOUNDS)
def test_the_verdicts_on_public_recordings_keep_their_bounds(shared, scorer):
    recordings, bounds = BOUNDS[scorer]
    command = [sys.executable, "-B", shared / "bench" / scorer, *(shared / "data" / name for name in recordings)]
    options = ["--command", f"{sys.executable} -m iotcad replay", "--jobs", "1", "--require", *bounds]
    done = subprocess.run([*command, *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
