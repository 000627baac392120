"""A trainer's job that fails, after which its process lives on until the file that the job names exists."""

import atexit
import json
from pathlib import Path

from tests.service.rig import wait_for


def run_job(line, progress):
    release = Path(json.loads(line)["release"])
    atexit.register(wait_for, release.exists)
    atexit.register(release.with_name("ending").touch)
    raise RuntimeError("out of tensors")
