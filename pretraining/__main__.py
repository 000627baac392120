"""Trains the forecaster and the fault classifier on recordings, and for each fold of them a pair that has not seen it.

The pairs of the folds calibrate the confidence, and stay in the cache for the benchmarks.
"""

import argparse
import json
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from threadpoolctl import threadpool_limits

from iotcad.detect.classifier import faults
from iotcad.train import pretrained
from pretraining import confidence, examples, fitting, forecaster
from pretraining.sites import may_be_learned


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m pretraining", description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path, help="NAME.json files, or folders with a facts.json")
    parser.add_argument("--trials", type=int, default=22, help="variations of each recording")
    parser.add_argument("--folds", type=int, default=4)
    parser.add_argument("--same-place", nargs=2, action="append", default=[], metavar="NAME", help="keep in one fold")
    parser.add_argument("--cache", type=Path, default=Path("build/pretraining"), help="empty it when features change")
    args = parser.parse_args()

    paths, cache, seeds = sorted(args.recordings), args.cache, range(args.trials)
    fold_of = {path.stem: f"fold-{place % args.folds}" for place, path in enumerate(paths)}
    fold_of |= {second: fold_of[first] for first, second in args.same_place}
    folds, learned = sorted(set(fold_of.values())), [path for path in paths if may_be_learned(path)]
    subsets = [learned, *([path for path in learned if fold_of[path.stem] != fold] for fold in folds)]
    forecasters, classifiers = (
        [shipped, *(cache / fold / shipped.name for fold in folds)] for shipped in (pretrained.WEIGHTS, faults.WEIGHTS)
    )
    for fold in folds:
        (cache / fold).mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        if not all(file.exists() for file in forecasters):
            windows = dict(zip(learned, pool.map(forecaster.windows_of, learned), strict=True))
            fitted = pool.map(
                forecaster.fit, [[part for path in subset for part in windows[path]] for subset in subsets]
            )
            for network, file in zip(fitted, forecasters, strict=True):
                network.save(file)
        counts = pool.map(partial(_count, seeds=seeds, cache=cache), learned)
        print(f"{sum(counts):,} examples from {len(learned)} recordings", flush=True)
        list(pool.map(partial(_fit, seeds=seeds, cache=cache), subsets, classifiers))
        held_out = [cache / fold_of[path.stem] / faults.WEIGHTS.name for path in learned]
        outcomes = pool.map(confidence.of_site, learned, held_out)
        planted, untouched = (list(chain(*of_sites)) for of_sites in zip(*outcomes, strict=True))
    calibration = confidence.calibration(planted, untouched)
    for file in classifiers:
        replace(faults.FaultClassifier.load(file), calibration=calibration).save(file)
    (cache / "folds.json").write_text(json.dumps(fold_of, indent=1))
    print(f"wrote {classifiers[0].stat().st_size:,} bytes; slope and intercept of the confidence: {calibration}")


def _count(path: Path, seeds: range, cache: Path) -> int:
    return len(examples.of_site(path, seeds, cache).faulty)


def _fit(paths: Sequence[Path], out: Path, seeds: range, cache: Path) -> None:
    found = examples.joined([examples.of_site(path, seeds, cache) for path in paths])
    faults.FaultClassifier(tuple(found.names.tolist()), fitting.fit(found), (1.0, 0.0)).save(out)


if __name__ == "__main__":
    main()
