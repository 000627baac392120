"""The driver's side of Spark: a session that fails in plain words, and `map` on its workers."""

from __future__ import annotations

import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata, util
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from iotcad.errors import IotcadError, UsageError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

LOG = "spark.log"
TIMEOUT = 30.0  # seconds without a worker until the user is told; Spark itself would wait in silence for ever
POLL = 0.5  # seconds between looks at a job's progress
# Python does the work here, and Java's optimising compiler would cost more time than it saves.
JAVA = "-XX:TieredStopAtLevel=1"

Item = TypeVar("Item")
Result = TypeVar("Result")
Report = Callable[[float], None]


def require(master: str | None) -> None:
    """Whatever can be found wrong before any work is done."""
    if master and not re.fullmatch(r"local(\[(\*|[1-9]\d*)(, *\d+)?])?|spark://\S+:\d+|yarn|k8s://\S+", master):
        raise UsageError(f"--master: {master!r} is not like local[2], spark://HOST:7077, yarn or k8s://URL")
    if not all(map(util.find_spec, ("pyspark", "pyarrow", "pandas"))):
        raise IotcadError("this needs the spark extra: run `pip install '.[spark]'` in a clone of iotcad")
    home = os.environ.get("JAVA_HOME")
    if not shutil.which(Path(home, "bin", "java") if home else "java"):
        raise IotcadError(
            f"there is no Java in {home or 'the PATH'}, and Spark needs 17 or later: "
            "install one, such as default-jre-headless, or set JAVA_HOME"
        )


@contextmanager
def session(master: str | None, folder: Path, warn: Callable[[str], None]) -> Iterator[SparkSession]:
    """Spark's own output goes to a log in `folder`. What spark-defaults.conf sets wins over the defaults here.

    A process can start only one session: PySpark keeps its link to the first Java process.
    """
    from pyspark import SparkConf
    from pyspark.java_gateway import launch_gateway

    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    logging.getLogger().addHandler(logging.NullHandler())  # or Py4J prints a traceback for each call cut short
    asked = SparkConf().setAll([(f"spark.{role}.defaultJavaOptions", JAVA) for role in ("driver", "executor")])
    if master:
        asked.setMaster(master)
    # Errors are translated before Java is ended, since their text comes from Java.
    with (folder / LOG).open("a") as log, ExitStack() as stack, plain_errors(folder):
        # In a session of its own, so that Ctrl-C reaches only this process, which then stops the job in order.
        gateway = launch_gateway(asked, {"stdout": log, "stderr": log, "start_new_session": True})
        stack.callback(_end, gateway.proc)
        yield _connect(gateway, lambda text: warn(f"{text}; see {folder / LOG}"))


@contextmanager
def plain_errors(folder: Path) -> Iterator[None]:
    """Raises Spark's errors as `IotcadError`, with the cause from the error or from the log in `folder`."""
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    with (folder / LOG).open("a+", errors="replace") as log:
        earlier = log.tell()
        try:
            yield
        except (Py4JError, PySparkException) as error:
            log.seek(earlier)
            raise IotcadError(f"Spark failed: {_cause(error, log.read())}; there is more in {folder / LOG}") from error


def spread(
    spark: SparkSession, function: Callable[[Item], Result], items: Iterable[Item], report: Report
) -> list[Result]:
    """A task for each item, begun in order. Spark does a task again if its worker is lost."""
    tasks, tracker, done = list(items), spark.sparkContext.statusTracker(), threading.Event()

    def follow() -> None:
        with suppress(Exception):  # if Spark has failed, the job reports it
            while not done.wait(POLL):
                for stage in filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds())):
                    report(stage.numCompletedTasks / stage.numTasks)

    threading.Thread(target=follow, name="spark-progress", daemon=True).start()
    try:
        return spark.sparkContext.parallelize(tasks, len(tasks)).map(function).collect()
    finally:
        done.set()


def _connect(gateway: Any, warn: Callable[[str], None]) -> SparkSession:
    """Returns once a worker has shown that it has this iotcad."""
    from pyspark import SparkConf, SparkContext
    from pyspark.sql import SparkSession

    conf = SparkConf(_jvm=gateway.jvm).setAppName("iotcad").setExecutorEnv("OPENBLAS_NUM_THREADS", "1")
    conf.set("spark.ui.showConsoleProgress", "false").setIfMissing("spark.ui.enabled", "false")
    master = conf.get("spark.master", "local")
    if master.startswith("local"):
        conf.setIfMissing("spark.driver.host", "127.0.0.1")
    waiting = threading.Timer(TIMEOUT, warn, [f"no worker of {master} has answered yet"])
    waiting.start()
    try:
        context = SparkContext(conf=conf, gateway=gateway)
        signal.signal(signal.SIGINT, signal.default_int_handler)  # PySpark's own calls Java in the midst of a call
        theirs = context.parallelize(["iotcad"], 1).map(metadata.version).collect()[0]
    finally:
        waiting.cancel()
    if theirs != (ours := metadata.version("iotcad")):
        raise IotcadError(f"a worker has iotcad {theirs} and this machine {ours}; install the same on all")
    return SparkSession(context)


def _end(java: Any) -> None:
    """Frees the workers, and waits for Java, so that nothing writes on after the command."""
    from pyspark import SparkContext

    with suppress(Exception):  # Java may have gone already
        SparkContext._active_spark_context.stop()  # type: ignore[union-attr]
    java.stdin.close()
    try:
        java.wait(TIMEOUT)
    except subprocess.TimeoutExpired:
        java.kill()


def _cause(error: Exception, log: str) -> str:
    """Of pages of nested Java and Python traces, the line that says what went wrong first."""
    if killed := re.search(r"Application has been killed\. Reason: (.+)", log):  # the error is then only a symptom
        return killed[1].rstrip(". ")
    try:
        text = str(error)
    except Exception:  # Py4J asks Java for the text, and Java may have gone
        return "its Java process ended"
    causes = re.findall(r"^(?:: |Caused by: )?[\w.$]*(?:Error|Exception): (.+)$", text, re.MULTILINE)
    return str(causes[-1] if causes else text.strip().partition("\n")[0])[:300].rstrip(". ")
