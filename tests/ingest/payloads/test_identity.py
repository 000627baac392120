"""Readings that differ in any id are never merged, and the first keeps its name."""

import pytest

from tests.ingest.feed import Feed
from tests.ingest.payloads.reading import read


@pytest.mark.parametrize(
    ("key", "ids"), [("alias", (1, 2)), ("path", ("a.depth", "a.speed")), ("pointId", (7, 9)), ("code", ("T", "P"))]
)
def test_items_are_named_by_any_id_beside_their_value(key, ids):
    first, second = ({key: name, "type": "Int32"} for name in ids)
    lists = [[first | {"value": 1}, second | {"value": 10}], [second | {"value": 11}], [first | {"value": 2}]]
    assert read(*({"all": items} for items in lists)) == {f"all.{ids[0]}": [1, 2], f"all.{ids[1]}": [10, 11]}
    assert read(first | {"value": 1}, second | {"value": 10}) == {"value": [1], f"{ids[1]}.value": [10]}


def test_an_alias_needs_no_member_that_is_called_value():
    lists = [[{"alias": 1, "floatValue": 1}, {"alias": 2, "floatValue": 10}], [{"alias": 2, "floatValue": 11}]]
    assert read(*({"all": items} for items in lists)) == {"all.1.floatValue": [1], "all.2.floatValue": [10, 11]}


def test_an_item_with_an_unknown_id_keeps_its_first_position_but_a_remark_is_no_id():
    def lists(key):
        rows = [[("a", 1), ("b", 10)], [("b", 11)], [("c", 100), ("a", 2)]]
        return ({"all": [{key: text, "value": value} for text, value in row]} for row in rows)

    assert read(*lists("merkmal")) == {"all.0.value": [1, 2], "all.1.value": [10, 11], "all.c.value": [100]}
    assert read(*lists("trend")) == {"all.0.value": [1, 11, 100], "all.1.value": [10, 2]}


def test_a_second_id_tells_apart_what_shares_the_first():
    kitchen, hall = ({"name": "t", "path": path} for path in ("kitchen", "hall"))
    lists = ({"all": [item | {"value": value}]} for item, value in [(kitchen, 1), (hall, 10), (kitchen, 2)])
    assert read(*lists) == {"all.t": [1, 2], "all.t.hall": [10]}
    nodes = ({"mac": "a1", "node": node, "t": value} for node, value in [(3, 1), (4, 10), (3, 2)])
    assert read(*nodes) == {"t": [1, 2], "a1.4.t": [10]}


def test_a_path_or_a_gateway_that_varies_is_no_id():
    messages = ({"devEui": "a1", "gatewayId": f"g{count}", "path": f"/{count}.jpg", "cars": count} for count in (1, 2))
    assert read(*messages) == {"cars": [1, 2]}


def test_a_stations_key_is_kept_only_as_a_hash(tmp_path):
    feed = Feed(tmp_path)
    found = feed.stored("PASSKEY=1234&t=1", "PASSKEY=ABCD&t=10", "PASSKEY=1234&t=2", "PASSKEY=ABCD&t=1&t=2")
    assert found == {"t": [1, 2], "key-e12e115a.t": [10]}
    assert not any(key in f"{feed.cursors}{feed.intake.last_rejected}" for key in ("1234", "ABCD"))


@pytest.mark.parametrize("joint", ["", "\n"])
def test_each_set_of_an_sdi12_probe_has_its_sensors_also_after_a_restart(tmp_path, joint):
    def measure(command, value):
        return f"0{command}!{joint}00011\n0D0!{joint}0+{value}"

    feed = Feed(tmp_path)
    found = feed.stored(measure("M", 1), measure("M1", 10), measure("MC", 2))
    assert found == {"0.value1": [1, 2], "of1.M1.0.value1": [10]}
    found = Feed(tmp_path, cursors=feed.cursors).stored(measure("M1", 11), measure("M", 3))
    assert found == {"0.value1": [3], "of1.M1.0.value1": [11]}
