"""Keys under `sensors` that are patterns."""

from iotcad.config import Config
from iotcad.detect.records import Sensor
from iotcad.ingest.supervisor import Supervisor


def test_a_later_pattern_overrides_an_earlier_one_and_a_name_overrides_all():
    hints = {"a.T": {"unit": "K"}, "*": {"unit": "%", "location": "roof"}, "*.t": {"unit": "°C", "peers": ["a.T"]}}
    config = Config.model_validate({"sensors": hints})
    assert config.sensor("a.T") == Sensor("a.T", "K", location="roof")
    assert config.sensor("b.T") == Sensor("b.T", "°C", location="roof", peers=("a.T",))
    assert config.sensor("b.TH") == Sensor("b.TH", "%", location="roof")


def test_keys_that_match_no_sensor_are_named():
    config = Config.model_validate({"sensors": {"a.t": {}, "a.T": {}, "a.*": {}, "b.*": {}}})
    assert config.unmatched_hints(["a.t"]) == "No sensor here matches 'a.T', 'b.*' under `sensors`"
    assert config.unmatched_hints(["a.t", "a.T", "b.h"]) is None


def test_the_sensors_of_a_source_follow_a_pattern_also_after_a_reload():
    def config(location):
        source = {"driver": "simulator", "sensors": {"hall.t": {}}}
        return Config.model_validate({"sources": {"s": source}, "sensors": {"hall.*": {"location": location}}})

    supervisor = Supervisor(config("east"))
    assert supervisor.sensors() == (Sensor("hall.t", location="east"),)
    supervisor.apply(config("west"))
    assert supervisor.sensors() == (Sensor("hall.t", location="west"),)
