"""Slow things that all the processes of one test run share, such as a trained model."""

import fcntl
import os
import pickle
from pathlib import Path

FOLDER = "IOTCAD_TEST_FOLDER"  # conftest.py sets this variable to a folder that lasts for one run


def once(name, make):
    """What `make()` returns. The first process to ask makes it, and the others wait for that one."""
    if FOLDER not in os.environ:
        return make()
    with Path(os.environ[FOLDER], name).open("a+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not file.seek(0, os.SEEK_END):
            file.write(pickle.dumps(make()))
        file.seek(0)
        return pickle.load(file)
