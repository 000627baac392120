"""kill -9, again and again, during ingest, start-up, real trainings and the model swap. See tests/service/kills.py."""

import argparse
import random
import time
from collections import Counter
from contextlib import closing

from benchmarks.rig import Figures, await_training, scratch_daemon
from tests.service import kills
from tests.service.rig import PERIOD, Board, query, write_recording

SHARES = {"ingest": 8, "start": 3, "training": 6, "swap": 3}  # to reach a swap takes a whole training
HISTORY_ROWS = 900


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    seeded, losses, met = random.Random(options.seed), [], Counter()
    with Figures() as figures, scratch_daemon() as daemon, closing(Board()) as board:
        first = int(time.time() / PERIOD) - HISTORY_ROWS
        daemon.run("import", write_recording(daemon.folder / "room.csv", first, HISTORY_ROWS))
        await_training(daemon.start(board.config()), 1)
        daemon.stop()
        incident = kills.begin(daemon, board)
        for moment in seeded.choices(list(SHARES), list(SHARES.values()), k=options.kills):
            lost, found = kills.kill_and_check(daemon, board, moment, seeded, incident)
            losses.append(lost)
            met[found] += 1
        figures.show("kills, each followed by every check", len(losses))
        for moment in kills.MOMENTS:
            figures.show(f"  of them during {moment}", met[moment])
        figures.show("verdicts written meanwhile", query(daemon.state, "select count(*) n from verdicts")[0]["n"])
        figures.show("readings lost to a kill, median", sorted(losses)[len(losses) // 2], "s")
        figures.show("readings lost to a kill, worst", max(losses), "s", most=1)


if __name__ == "__main__":
    main()
