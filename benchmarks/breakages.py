"""Do the detector's tests guard its rules? Breaks one at a time in a copy, and runs the tests on it."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.rig import Figures
from tests.once import FOLDER

ROOT = Path(__file__).resolve().parents[1]
# The quickest come first, since a run ends at its first failure.
TESTS = "rules consensus tracker shape sliding findings classifier incidents events faults engine false_alarms"
BREAKAGES = [  # the file under iotcad/detect, a piece of it, and what takes its place
    ("findings/consensus.py", "votes[second] * pair", "0.0"),
    ("findings/consensus.py", "NAMED_SHARE = 0.4", "NAMED_SHARE = 0.0"),
    ("findings/consensus.py", "relations.witness[group])", "group)"),
    ("findings/consensus.py", "and not ballot.jumped[[first, second]].any()", ""),
    ("classifier/faults.py", "fault_strides: int = 2", "fault_strides: int = 1"),
    ("classifier/faults.py", "lasting: float = 2.0", "lasting: float = 4.2"),
    ("classifier/faults.py", "in_location: float = 4.0", "in_location: float = 0.0"),
    ("classifier/faults.py", "on_device: float = 1.5", "on_device: float = 0.0"),
    ("classifier/faults.py", "recurring: float = 0.7", "recurring: float = 0.0"),
    ("classifier/faults.py", "by_event: float = 2.0", "by_event: float = 0.0"),
    ("features/peaks.py", "ordinary[start:stop, :, span.column] = 0", "pass"),
    ("features/spans.py", "values[stop:, span.column] -= span.shift", "pass"),
    ("findings/finder.py", ".any(0) & ~taken.in_event", ".any(0)"),
    ("findings/finder.py", "~taken.voteless & ~suspects & ", "~taken.voteless & "),
    ("incidents/marks.py", "max(model.until, model.accepted_until)", "model.until"),
    ("incidents/recovery.py", "observation.has_reported(rows) and ", ""),
    ("incidents/tracker.py", "SEPARATE = 3.0", "SEPARATE = 30.0"),
    ("incidents/tracker.py", "(alike and apart <= TOGETHER_ROWS) or ", ""),
    ("rules/silence.py", "MARGIN = 3.0", "MARGIN = 1.0"),
    ("rules/checker.py", "self._silence.count(~np.isnan(values[row]))", "pass"),
]


def main():
    names = (f"tests/detect/{name}" if name == "rules" else f"tests/detect/test_{name}.py" for name in TESTS.split())
    command = [sys.executable, "-B", "-m", "pytest", "--exitfirst", "--quiet", *names]
    with tempfile.TemporaryDirectory() as folder, Figures() as figures:
        copy, survivors = Path(folder), 0
        for package in ("iotcad", "pretraining", "tests"):
            shutil.copytree(ROOT / package, copy / package, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        (copy / "tests" / "conftest.py").write_text(f"import os\nos.environ[{FOLDER!r}] = {folder!r}\n")  # train once

        def passes():
            environment = os.environ | {"PYTHONPATH": folder, "OPENBLAS_NUM_THREADS": "1"}
            return subprocess.run(command, cwd=copy, env=environment, capture_output=True).returncode == 0

        assert passes(), "the tests fail before anything is broken"
        for name, piece, broken in BREAKAGES:
            path = copy / "iotcad" / "detect" / name
            whole = path.read_text()
            assert whole.count(piece) == 1, f"{name} must have {piece!r} once"
            path.write_text(whole.replace(piece, broken))
            survivors += (survived := passes())
            print("SURVIVED" if survived else "caught  ", name, piece.strip(), flush=True)
            path.write_text(whole)
        figures.show(f"of {len(BREAKAGES)} breakages, those that survived", survivors, most=1)


if __name__ == "__main__":
    main()
