"""A standalone Spark master and its workers, as processes on loopback. The benchmarks use them too."""

import contextlib
import json
import os
import signal
import subprocess
import urllib.request
from pathlib import Path

from tests.ingest.rig import free_port
from tests.service.rig import COMMAND, wait_for

LOOPBACK = "127.0.0.1"
PATIENCE = 600.0  # seconds; several Java processes start slowly on a busy machine


class Cluster:
    """Each worker has one core. With `cores`, worker n and all that it starts are pinned to `cores[n]`."""

    def __init__(self, folder, workers=2, cores=None, settings=""):
        import pyspark

        self.folder, self.workers, self._all = Path(folder), [], []
        self._launcher = Path(pyspark.__file__).parent / "bin" / "spark-class"
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "spark-defaults.conf").write_text(f"spark.master.rest.enabled false\n{settings}")
        self.env = os.environ | {
            "SPARK_LOCAL_IP": LOOPBACK,
            "SPARK_HOME": str(self._launcher.parents[1]),
            "SPARK_CONF_DIR": str(self.folder),
            "SPARK_DAEMON_JAVA_OPTS": "-XX:TieredStopAtLevel=1",  # they do little, and start in half the time
        }
        port, self._page = free_port(), free_port()
        self.url = f"spark://{LOOPBACK}:{port}"
        try:
            self._start("master.Master", ["--port", port, "--webui-port", self._page])
            wait_for(self._status, "the master", PATIENCE, pause=0.3)
            for number in range(workers):
                work = self.folder / f"worker{number}"
                flags = ["--cores", 1, "--memory", "2g", "--webui-port", 0, "--work-dir", work, self.url]
                self.workers.append(self._start("worker.Worker", flags, cores and cores[number]))
            wait_for(lambda: self._status().get("aliveworkers") == workers, "the workers", PATIENCE, pause=0.3)
        except BaseException:
            self.close()
            raise

    def kill_worker(self, worker):
        """As a power cut would: its executor and the executor's Python go with it."""
        self.workers.remove(worker)
        kill(worker)

    def stall_worker(self):
        """Stops the Python processes of one worker, so that its next task stays unfinished. Returns that worker."""
        for worker in self.workers:
            pythons = [pid for pid in _family(worker.pid) if b"pyspark.daemon" in _command(pid)]
            for pid in pythons:
                os.kill(pid, signal.SIGSTOP)
            if pythons:
                return worker
        raise AssertionError("no worker has run a task")

    def start(self, *arguments, **options):
        """`iotcad spark ...` on this cluster."""
        command = [*COMMAND, "spark", *map(str, arguments), "--master", self.url]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        self._all.append(subprocess.Popen(command, env=self.env, text=True, **options))
        return self._all[-1]

    def run(self, *arguments):
        process = self.start(*arguments)
        printed = process.communicate(timeout=PATIENCE)
        return subprocess.CompletedProcess(process.args, process.returncode, *printed)

    def close(self):
        for process in reversed(self._all):
            kill(process)

    def _start(self, role, flags, core=None):
        pinned = [] if core is None else ["taskset", "-c", core]
        command = [*pinned, self._launcher, f"org.apache.spark.deploy.{role}", "--host", LOOPBACK, *flags]
        with (self.folder / f"{len(self._all)}.log").open("w") as log:
            self._all.append(subprocess.Popen(list(map(str, command)), env=self.env, stdout=log, stderr=log))
        return self._all[-1]

    def _status(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with contextlib.suppress(OSError, ValueError), direct.open(f"http://{LOOPBACK}:{self._page}/json/") as page:
            return json.load(page)
        return {}


def kill(process):
    """kill -9, for a process of ours and all that it has started."""
    if process.poll() is None:
        for pid in _family(process.pid):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        process.wait()


def _family(pid):
    found = [pid]
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            found += [member for child in listing.read_text().split() for member in _family(int(child))]
    return found


def _command(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_bytes()
    return b""
