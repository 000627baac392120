"""iForestFS as a Structured Streaming job: files arrive in a folder for each site, and scores go to SQLite.

Spark's checkpoint holds which files each batch took and every site's scorer. A batch that fails is run again on the
same files from the same state, and so gives the same rows, which the log takes once.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from iotcad.errors import IotcadError, UsageError
from iotcad.fleet.spark import scores
from iotcad.fleet.spark.scores import BatchResult
from iotcad.fleet.spark.session import session
from iotcad.fleet.spark.site_scorer import SiteReadings, SiteScorer
from iotcad.fleet.spark.sites import CONFIG
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.reader import read
from iotcad.store.db import lock
from iotcad.store.times import duration, iso
from iotcad.train.settings import MIN_ROWS

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame, SparkSession
    from pyspark.sql.streaming.state import GroupState

LEARN_ROWS = 2880  # a day at 30 s: the limits are set once, so they should have seen a daily cycle
MOST_LEARN_ROWS = 30_000  # they are held in the site's state meanwhile
MOST_READINGS = 10_000_000  # in one file
BATCH_BYTES = 64 << 20  # of files in one batch, which bounds the memory of workers and driver
AHEAD = 300.0  # seconds past the driver's clock; a later reading would close rows that have yet to happen
EVERY = "2 seconds"  # how often the inbox is listed
LEAST_PARTITIONS = 4  # Spark's 200 would cost seconds a batch on a small cluster


@dataclass(frozen=True)
class Stream:
    inbox: Path
    period: float
    learn_rows: int
    options: Options
    multivariate: bool = False

    def __post_init__(self) -> None:
        if not self.inbox.is_dir():
            raise UsageError(f"{self.inbox}: it is not a folder; it should hold a folder of files for each site")
        if not MIN_ROWS <= self.learn_rows <= MOST_LEARN_ROWS:
            least, most = (duration(rows * self.period) for rows in (MIN_ROWS, MOST_LEARN_ROWS))
            raise UsageError(f"--learn-for: it must be {MIN_ROWS} to {MOST_LEARN_ROWS:,} periods, {least} to {most}")


def run(
    stream: Stream,
    out: Path,
    checkpoint: str | None,
    once: bool,
    master: str | None,
    report: Callable[[list[BatchResult]], None],
    warn: Callable[[str], None],
) -> None:
    """Until it is interrupted or, with `once`, has taken the files that are there. `report` hears of each batch."""
    if out.resolve().is_relative_to(stream.inbox):
        raise UsageError(f"--out: {out} is inside {stream.inbox}, where it would be taken for a site")
    out.mkdir(parents=True, exist_ok=True)

    def sink(batch: DataFrame, _: int) -> None:
        outcomes = [BatchResult(**json.loads(row.outcome)) for row in batch.collect()]
        scores.write(out, outcomes)
        report(outcomes)

    with lock.acquire(out, "spark stream"):
        period, learn_for = f"{stream.period:g} s", f"{stream.learn_rows} rows"
        settings = {"INBOX": stream.inbox, "--period": period, "--learn-for": learn_for}
        scores.begin(out, settings | {"--multivariate": stream.multivariate})
        with session(master, out, warn) as spark:
            writer = _outcomes(spark, stream).writeStream.foreachBatch(sink)
            writer = writer.option("checkpointLocation", checkpoint or f"file:{out.resolve() / 'checkpoint'}")
            writer = writer.trigger(availableNow=True) if once else writer.trigger(processingTime=EVERY)
            writer.start().awaitTermination()


def take(stream: Stream, scorer: SiteScorer, site: str, names: Iterable[str], now: float) -> BatchResult:
    """One site's files of one batch. A file that cannot be read is noted, and stops nothing."""
    files: list[tuple[str, int, int, str | None]] = []
    for name in sorted(names):
        path = stream.inbox / site / name
        try:
            if not site:
                raise IotcadError("it belongs in a site's folder")
            readings, problem = _read(path, stream.options, now)
            files.append((name, len(readings.times), scorer.add(readings), problem))
        except IotcadError as error:
            files.append((name, 0, 0, str(error).removeprefix(f"{path}: ")))
    return BatchResult(site, files, list(scorer.advance()))


def _outcomes(spark: SparkSession, stream: Stream) -> DataFrame:
    from pyspark.sql import functions as sql

    defaults = {
        "spark.sql.shuffle.partitions": max(LEAST_PARTITIONS, 2 * spark.sparkContext.defaultParallelism),
        # Past 32 sites, each look at the inbox would otherwise be a job with a task for every folder.
        "spark.sql.sources.parallelPartitionDiscovery.threshold": 2**31 - 1,
    }
    for key, value in defaults.items():
        if not spark.sparkContext.getConf().contains(key):
            spark.conf.set(key, value)
    # Only names go through Spark. The workers open the files with the reader that every other command uses.
    files = (
        spark.readStream.format("binaryFile")
        .schema("path string, modificationTime timestamp, length long, content binary")
        # By default, Spark passes over a file that is a week older than the newest, as one is after a long outage.
        .options(recursiveFileLookup=True, maxBytesPerTrigger=BATCH_BYTES, maxFileAge="36500d")
        .load("file:" + re.sub(r"([][{}*?\\])", r"\\\1", str(stream.inbox)))
    )
    inside = sql.substr("path", sql.lit(len(f"file:{stream.inbox}/") + 1))
    site, name = (sql.regexp_extract(inside, "(?s)^(?:([^/]*)/)?(.*)$", group) for group in (1, 2))
    return (
        files.select(site.alias("site"), name.alias("name"))
        .where(sql.col("name") != CONFIG)
        .groupBy("site")
        .applyInPandasWithState(partial(_keyed, stream), "outcome string", "watch binary", "append", "NoTimeout")
    )


def _keyed(
    stream: Stream, key: Sequence[Any], frames: Iterable[pd.DataFrame], state: GroupState
) -> Iterator[pd.DataFrame]:
    import pandas as pd

    if not stream.inbox.is_dir():  # or each of its files would be noted as unreadable, for good
        raise IotcadError(f"a worker cannot see {stream.inbox}; every worker needs it at the same path")
    new = SiteScorer(stream.period, stream.learn_rows, stream.multivariate)
    scorer = SiteScorer.from_bytes(state.get[0]) if state.exists else new
    names = [name for frame in frames for name in frame["name"]]
    outcome = take(stream, scorer, key[0], names, state.getCurrentProcessingTimeMs() / 1000)
    state.update((scorer.to_bytes(),))
    yield pd.DataFrame({"outcome": [json.dumps(vars(outcome))]})


def _read(path: Path, options: Options, now: float) -> tuple[SiteReadings, str | None]:
    with read([path], options) as recording:
        if recording.readings > MOST_READINGS:
            raise IotcadError(f"it has {recording.readings:,} readings, and the limit is {MOST_READINGS:,}; split it")
        times, sensors, values = map(np.concatenate, zip(*recording.batches(), strict=True))
    due = times <= now + AHEAD
    problem = None if due.all() else f"readings from the future, up to {iso(recording.end)}, were left out"
    return SiteReadings(times[due], recording.names, sensors[due], values[due]), problem
