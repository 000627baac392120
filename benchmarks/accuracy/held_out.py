"""`iotcad replay`, with a fault classifier that was not trained on the recording.

It is for the scorers' `--command`: `python -m benchmarks.accuracy.held_out FILE [OPTION]...`. The recording is known by
the name of its folder. The classifiers of the folds are read from $IOTCAD_FOLDS, or else from build/pretraining, where
`make classifier` leaves them.
"""

import json
import os
import re
import sys
from pathlib import Path

from iotcad.cli import main
from iotcad.detect.classifier import faults

FOLDS = Path(os.environ.get("IOTCAD_FOLDS") or Path(__file__).resolve().parents[2] / "build" / "pretraining")
SAME_RECORDING = {"cottage": "house"}


def weights(name):
    """The file of the classifier that has not seen the recording of this name."""
    if not (FOLDS / "folds.json").exists():
        sys.exit(f"{FOLDS} has no classifiers of folds; `make classifier` trains them")
    return FOLDS / json.loads((FOLDS / "folds.json").read_text())[SAME_RECORDING.get(name, name)]


def classifier(name):
    return faults.FaultClassifier.load(weights(name))


if __name__ == "__main__":
    faults.WEIGHTS = weights(re.sub(r"-\d+(-\w+)?$", "", Path(sys.argv[1]).resolve().parent.name))
    sys.argv[1:1] = ["replay"]
    sys.exit(main())
