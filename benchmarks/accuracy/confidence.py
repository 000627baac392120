"""Is the confidence true? `python -m benchmarks.accuracy.confidence RUNS`, on what `corpus.py --keep RUNS` has left.

A verdict is right if it concerns a planted fault, and wrong if the scorer counts it as blaming a healthy sensor.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.accuracy import sites
from iotcad.detect.classifier.faults import shipped
from iotcad.store.db import database
from iotcad.store.records import verdicts

BOUNDS = (0.0, 0.5, 0.7, 0.9, 1.0)


def outcomes(manifest, runs):
    """The confidence of each of the classifier's verdicts on a site, and whether it was right."""
    site = sites.corpus.Site.load(manifest)
    for folder in runs.glob(f"{site.name}-[0-9]"):
        _, planted = site.plant(int(folder.name[-1]))
        with database.read(folder / "state") as db:
            found = [verdict.incident for verdict in verdicts.find(db) if "strength" in verdict.incident.memo]
        for incident in found:
            counts = sites.corpus.judge(site, planted, [sites.verdict(incident)], [])
            if counts["hits"] or counts["blamed"]:
                yield shipped().confidence(incident.memo["strength"]), bool(counts["hits"])


if __name__ == "__main__":
    manifests = sorted(sites.corpus.CORPUS.glob("*.json"))
    confidence, right = np.array([pair for path in manifests for pair in outcomes(path, Path(sys.argv[1]))]).T
    bins = np.digitize(confidence, BOUNDS[1:-1])
    for place, low in enumerate(BOUNDS[:-1]):
        own = right[bins == place]
        print(f"from {low:.1f} to {BOUNDS[place + 1]:.1f}: {own.sum():.0f} of {len(own)} right")
