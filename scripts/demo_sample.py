"""Makes the sample of `iotcad demo` with the simulator: python -m scripts.demo_sample"""

import gzip

from iotcad_drivers.simulator.building import DAY, Point, points
from iotcad_drivers.simulator.staging import Staged, stage

from iotcad.cli.commands.demo import SAMPLE, TRAIN_UNTIL
from iotcad.store.times import iso

SENSORS = 22  # the weather station and one floor
LEARNED, SCORED = 3 * DAY, 720  # rows of a minute
STAGED = (
    Staged("offset", 200, 290, Point("room102", "temperature", 1)),
    Staged("fire", 560, 610, Point("room104", "temperature", 1)),
)


def text():
    layout = points(SENSORS)
    values = stage(LEARNED + SCORED, SENSORS, origin=LEARNED, incidents=STAGED)
    lines = [["time", *(point.name for point in layout)], ["", *(point.unit for point in layout)]]
    for row, readings in enumerate(values.tolist(), -LEARNED):
        lines.append([iso(TRAIN_UNTIL + 60 * row), *(f"{value + 0:g}" for value in readings)])
    return "".join(",".join(cells) + "\n" for cells in lines)


if __name__ == "__main__":
    SAMPLE.write_bytes(gzip.compress(text().encode(), mtime=0))
