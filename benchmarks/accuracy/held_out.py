#!/usr/bin/env -S python -P
"""`iotcad replay` or `clean`, with weights that were not trained on the recording.

It is for the scorers' `--command`: `python -m benchmarks.accuracy.held_out [clean] FILE [OPTION]...`. The recording is
known by the name of its folder. The weights of the folds are read from $IOTCAD_FOLDS, or else from build/pretraining,
where `make classifier` leaves them. cleaning.py also calls its command's first word with `export`, so give that scorer
this file's path and `clean`.
"""

import json
import os
import re
import sys
from pathlib import Path

from iotcad.cli import main
from iotcad.detect.classifier import faults
from iotcad.service.training import job
from iotcad.service.training.trainer import Trainer
from iotcad.train import pretrained

ROOT = Path(__file__).resolve().parents[2]
FOLDS = Path(os.environ.get("IOTCAD_FOLDS") or ROOT / "build" / "pretraining")
SAME_RECORDING = {"cottage": "house"}


def use(name):
    """From now on this process uses the classifier and the forecaster that have not seen the recording of this name."""
    if not (FOLDS / "folds.json").exists():
        sys.exit(f"{FOLDS} has no weights of folds; `make classifier` trains them")
    fold = FOLDS / json.loads((FOLDS / "folds.json").read_text())[SAME_RECORDING.get(name, name)]
    faults.WEIGHTS, pretrained.WEIGHTS = fold / faults.WEIGHTS.name, fold / pretrained.WEIGHTS.name
    faults.shipped.cache_clear()
    pretrained.shipped.cache_clear()


def run_job(text, progress):
    """For the trainer process."""
    use(os.environ["IOTCAD_HELD_OUT"])
    return job.run_job(text, progress)


if __name__ == "__main__":
    if sys.argv[1] == "export":
        sys.exit(main(sys.argv[1:]))
    command = sys.argv.pop(1) if sys.argv[1] in ("replay", "clean") else "replay"
    recording = re.sub(r"-\d+(-\w+)?$", "", Path(sys.argv[1]).resolve().parent.name)
    os.environ.update(IOTCAD_HELD_OUT=recording, PYTHONPATH=str(ROOT))
    use(recording)
    Trainer.__init__.__kwdefaults__["module"] = "benchmarks.accuracy.held_out"
    sys.exit(main([command, *sys.argv[1:]]))
