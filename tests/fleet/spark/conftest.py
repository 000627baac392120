import subprocess
from importlib.util import find_spec

import pytest

from tests.conftest import _absent
from tests.fleet.spark.cluster import Cluster

# As docs/spark.md has it for a real cluster.
SECURED = """
spark.authenticate true
spark.authenticate.secret only-for-this-test
spark.ssl.rpc.enabled true
spark.ssl.rpc.protocol TLSv1.3
spark.ssl.rpc.keyStore {store}
spark.ssl.rpc.keyStorePassword password
spark.ssl.rpc.trustStore {store}
spark.ssl.rpc.trustStorePassword password
"""


@pytest.fixture(scope="session")
def extra(program):
    program("java")
    if not find_spec("pyspark"):
        _absent("the spark extra is not installed")


@pytest.fixture(scope="package")
def cluster(extra, program, tmp_path_factory):
    """A master and two workers, with authentication and TLS."""
    folder = tmp_path_factory.mktemp("cluster")
    flags = "-genkeypair -keyalg EC -dname CN=127.0.0.1 -storepass password -keystore"
    subprocess.run([program("keytool"), *flags.split(), folder / "keys.p12"], check=True, capture_output=True)
    running = Cluster(folder, settings=SECURED.format(store=folder / "keys.p12"))
    yield running
    running.close()
