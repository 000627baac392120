"""One source's parser and intake, without a driver or a thread."""

import json

from iotcad.ingest.intake import Intake
from iotcad.ingest.records import Arrivals
from iotcad.ingest.sink import Attempt
from tests.ingest.rig import Rig


class Feed:
    """A source's sink, with the test in the place of the driver."""

    def __init__(self, folder, keys="", top="", cursors=None, units=None):
        self.cursors = dict(cursors or {})
        self.intake = Intake("s", Rig(folder).write(f"driver: any, {keys}", top), self.cursors, units)
        self.sink = Attempt(self.intake, lambda: None, None, retrying=False)

    def send(self, *messages):
        for message in messages:
            self.sink.message(message.encode(), own_time=True)
        self.intake.drain(batch := Arrivals())
        self.cursors |= batch.cursors
        self.batch = batch
        return [reading[1:] for reading in batch.readings]

    def series(self, field, *values):
        return [value for _, value in self.send(*(f"{field}={value}" for value in values))]

    def stored(self, *messages):
        """Each field's values from messages that are stamped on arrival. A message is text, or else sent as JSON."""
        for message in messages:
            self.sink.message((message if isinstance(message, str) else json.dumps(message)).encode())
        found = {}
        for sensor, value in self.send():
            found.setdefault(sensor.removeprefix("s."), []).append(value)
        return found

    def units(self):
        return {sensor.name.removeprefix("s."): sensor.unit for sensor in self.intake.sensors()}
