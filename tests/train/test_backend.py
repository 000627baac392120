import subprocess
import sys

CHECK = """
import gc, sys
from iotcad.train import backend
assert not set(backend.UNUSED_BY_KERAS) & set(sys.modules)
assert gc.isenabled()
import scipy
"""


def test_keras_loads_without_its_optional_packages():
    subprocess.run([sys.executable, "-c", CHECK], check=True)
