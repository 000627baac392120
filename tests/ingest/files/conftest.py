from collections import defaultdict

import pytest

from iotcad.ingest.files.options import Options
from iotcad.ingest.files.reader import read
from iotcad.store.times import iso


class Loaded(dict):
    """{sensor: [(time, value), ...]}, with the units and the report beside it."""

    def values_of(self, name):
        return [value for _, value in self[name]]

    def times_of(self, name):
        return [time for time, _ in self[name]]


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Reads paths, or texts and bytes as files of their own."""
    folder = tmp_path_factory.mktemp("files")

    def load(*files, **options):
        paths = []
        for count, content in enumerate(files, 1):
            if isinstance(content, str | bytes):
                (folder / f"log{count}.csv").write_bytes(content.encode() if isinstance(content, str) else content)
                content = folder / f"log{count}.csv"
            paths.append(content)
        found = defaultdict(list)
        with read(paths, Options(**options)) as recording:
            for batch in recording.batches():
                stamps = {time: iso(time) for time in set(batch.times.tolist())}
                for time, sensor, value in zip(*(part.tolist() for part in batch), strict=True):
                    found[recording.names[sensor]].append((stamps[time], value))
        loaded = Loaded(found)
        loaded.units = {sensor.name: sensor.unit for sensor in recording.sensors}
        loaded.report, loaded.file = recording.report, recording.report.files[0]
        return loaded

    return load
