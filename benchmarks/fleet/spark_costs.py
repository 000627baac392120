"""What one site costs a Spark task, in CPU seconds, and what follows for 1,000 such sites.

The site is the Berkeley KETI office (Hong, Gu and Whitehouse): 65 sensors, a row a minute.
"""

import logging
import resource
import tempfile
import time
from pathlib import Path

from benchmarks.fleet.spark import DAY, stretch
from iotcad.config import Config
from iotcad.fleet.spark import scores, stream
from iotcad.fleet.spark.site_scorer import SiteScorer
from iotcad.fleet.spark.training import InProcess
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.reader import read
from iotcad.service.replay import replay
from iotcad.train.network import network

SITES, FILE_ROWS, FILES = 1000, 10, 48


class Timed(InProcess):
    def __init__(self):
        super().__init__()
        self.costs = []

    def start(self, job, deadline):
        began = time.process_time()
        super().start(job, deadline)
        self.costs.append(time.process_time() - began)


def show(what, seconds, every):
    print(f"{what}: {seconds:.3f} s; {SITES * seconds / every:.2f} cores for {SITES:,} sites", flush=True)


def replaying(folder):
    """A full training on six days, a day judged, and a partial training."""
    stretch(0, 7 * DAY + 2).to_csv(folder / "site.csv")
    assert network("lstm", 0).graph  # a worker loads TensorFlow once, not for each site
    config, trainer = Config.model_validate({"training": {"partial_every": "1d"}}), Timed()
    with read([folder / "site.csv"]) as recording:
        replay(recording, folder / "state", config, recording.start + 6 * 86400, trainer=trainer)
    full, partial = trainer.costs
    show("a full training, weekly", full, 7 * 86400)
    show("a partial training, daily", partial, 86400)
    size = sum(path.stat().st_size for path in (folder / "state").rglob("*"))
    print(f"state {size / 1e6:.1f} MB; peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    stretch(0, 7 * DAY + DAY // 2)[7 * DAY + 2 :].to_csv(folder / "later.csv")
    began = time.process_time()
    with read([folder / "later.csv"]) as recording:
        rows = replay(recording, folder / "state", config, trainer=trainer).rows
    show("scoring a day", (time.process_time() - began) * DAY / rows, 86400)


def streaming(folder):
    """Small files after the first day, with the state saved and loaded around each, as in a batch."""
    (folder / "site").mkdir()
    source, scorer = stream.Stream(folder, 60.0, DAY, Options()), SiteScorer(60.0, DAY)
    rows, costs, windows = stretch(0, 2 * DAY), [], 0
    scores.begin(folder, {})
    for stop in range(DAY + 40, DAY + 41 + FILES * FILE_ROWS, FILE_ROWS):
        rows[stop - FILE_ROWS if costs else 0 : stop].to_csv(folder / "site" / "part.csv")
        began = time.process_time()
        outcome = stream.take(source, scorer, "site", ["part.csv"], time.time())
        saved = scorer.to_bytes()
        scorer = SiteScorer.from_bytes(saved)
        scores.write(folder, [outcome])
        costs.append(time.process_time() - began)
        windows += len(outcome.windows)
    show(f"a file of {FILE_ROWS} minutes in the stream", sum(costs[1:]) / FILES, FILE_ROWS * 60)
    print(f"state {len(saved) / 1e3:.0f} kB; {(folder / scores.NAME).stat().st_size / windows:.0f} bytes a window")


if __name__ == "__main__":
    logging.getLogger("iotcad.service").setLevel(logging.ERROR)
    for part in (streaming, replaying):
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
