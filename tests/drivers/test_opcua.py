import time
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from asyncua.client.ua_client import UaClient
from asyncua.common.utils import ServiceError
from asyncua.server.internal_subscription import InternalSubscription

from iotcad.errors import UsageError
from iotcad.ingest import plugins
from iotcad.ingest.probe import probe
from tests.drivers.plc import NAMESPACE, PASSWORD, write_identity

LOGIN = "username: operator, password: {env: PLC_PASSWORD}"


@pytest.fixture(scope="module")
def identities(tmp_path_factory):
    folder = tmp_path_factory.mktemp("identities")
    for name in ("plc", "node"):
        write_identity(folder, name)
    return folder


def encryption(folder, pinned="plc.der", key="node.pem"):
    return f"server_certificate: {folder / pinned}, certificate: {folder / 'node.der'}, private_key: {folder / key}"


def times_of(rig, sensor, value):
    return [when for when, name, found in rig.readings if (name, found) == (sensor, value)]


def test_all_numbers_under_the_objects_folder_are_found_with_their_units(rig, plc):
    level = plc.add("Level", 21.3, ua.VariantType.Float, unit="m")
    plc.add("Limit", 30, ua.VariantType.UInt16, parent=level)
    plc.add("Pump", True)
    plc.add("Note", "text")
    plc.add("Spectrum", [1.0, 2.0])
    plc.run(level.add_property(plc.node_id("Serial"), "2:Serial", 77))
    plc.run(level.add_reference(plc.folder, ua.ObjectIds.Organizes))  # a loop
    rig.start(plc.start().source).until(lambda: len(rig.values("s.Plant.Pump")) > 1)
    assert rig.latest() == {"s.Plant.Level": 21.3, "s.Plant.Level.Limit": 30, "s.Plant.Pump": 1}
    assert [sensor.unit for sensor in rig.supervisor.sensors()] == ["m", None, None]


def test_booleans_enumerations_and_counters_declare_their_roles(rig, plc):
    plc.add("Level", 21.3)
    plc.add("Pump", True)
    mode = plc.add("Mode", 1, ua.VariantType.UInt32)
    words = [ua.LocalizedText(word) for word in ("hand", "auto")]
    plc.nodes.append(plc.run(mode.add_property(plc.node_id("Mode.words"), "0:EnumStrings", words)))
    for name, variant_type, data_type in [("Starts", "UInt32", "Counter"), ("Step", "Int32", "ServerState")]:
        node = plc.add(name, 2, ua.VariantType[variant_type])
        declared = ua.DataValue(ua.Variant(ua.NodeId(getattr(ua.ObjectIds, data_type))))
        plc.run(node.write_attribute(ua.AttributeIds.DataType, declared))
    rig.start(f"{plc.start().source}, browse: 'ns=2;s=Plant'").until(lambda: len(rig.names) == 5)
    roles = {sensor.name: sensor.declared_role for sensor in rig.supervisor.sensors()}
    assert roles == {"s.Level": None, "s.Mode": "state", "s.Pump": "state", "s.Starts": "counter", "s.Step": "state"}


def test_listed_nodes_go_on_beside_wrong_ones_and_a_late_one_is_taken_up(rig, plc, monkeypatch):
    monkeypatch.setattr("iotcad_drivers.opcua.EARLY_RESCAN_SECONDS", 0)
    plc.add("Level", 1.0)
    plc.add("Other", 2.0)
    plc.add("Note", "text")
    nodes = f"a: 'nsu={NAMESPACE};s=Level', b: 'ns=2;s=Late', c: 'ns=2;s=Note', d: 'nsu=urn:none;i=1'"
    rig.start(f"{plc.start().source}, nodes: {{{nodes}}}").got("s.a", 1)
    warning = rig.until(lambda: rig.health.warning)
    for problem in ("no node ns=2;s=Late", "ns=2;s=Note is not a variable that holds one", "no namespace urn:none"):
        assert problem in warning
    plc.add("Late", 3.0)
    rig.got("s.b", 3)
    assert rig.latest().keys() == {"s.a", "s.b"}


def test_a_change_keeps_its_source_time_and_a_quiet_value_is_of_the_present(rig, plc):
    began = time.time()
    plc.add("Level", 0.0)
    plc.write("Level", 1.0, at=began - 3600)
    rig.start(f"{plc.start().source}, browse: 'ns=2;s=Plant'").until(lambda: len(rig.values("s.Level")) > 2)
    assert min(times_of(rig, "s.Level", 1)) >= began
    plc.write("Level", 2.0, at=began - 20)
    rig.got("s.Level", 2)
    assert times_of(rig, "s.Level", 2)[0] == pytest.approx(began - 20, abs=0.001)


def test_the_times_of_a_server_with_a_wrong_clock_are_shifted(rig, plc, monkeypatch):
    plc.add("Level", 1.0)
    next_message = InternalSubscription._pop_publish_result

    def an_hour_ahead(subscription):
        message = next_message(subscription)
        message.NotificationMessage.PublishTime += timedelta(hours=1)
        return message

    monkeypatch.setattr(InternalSubscription, "_pop_publish_result", an_hour_ahead)
    rig.start(plc.start().source).until(lambda: "ahead of this machine" in (rig.health.warning or ""))
    measured = time.time() - 600
    plc.write("Level", 2.0, at=measured + 3600)
    rig.got("s.Plant.Level", 2)
    assert times_of(rig, "s.Plant.Level", 2)[0] == pytest.approx(measured, abs=60)


@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_a_value_that_is_not_good_is_neither_stored_nor_held(rig, plc, status):
    plc.add("Level", 1.0)
    plc.add("Other", 5.0)
    rig.start(plc.start().source).got("s.Plant.Level", 1)
    plc.write("Level", 2.0, status)
    rig.until(lambda: f"a value with the status {status}" in rig.health.rejected)
    rig.readings.clear()
    rig.until(lambda: len(rig.readings) > 3)
    assert rig.latest() == {"s.Plant.Other": 5}
    plc.write("Level", 3.0)
    rig.got("s.Plant.Level", 3)


def test_after_a_restart_it_subscribes_anew_and_fills_the_gap_from_history(rig, plc):
    node = plc.add("Level", 1.0)
    plc.run(plc.server.historize_node_data_change(node))
    rig.start(plc.start().source).until(lambda: len(rig.readings) > 2)
    plc.stop()
    rig.down()
    missed_at = time.time()
    storage = plc.server.iserver.history_manager.storage
    missed = ua.DataValue(2.0, SourceTimestamp=datetime.fromtimestamp(missed_at, UTC))
    plc.run(storage.save_node_value(node.nodeid, missed))
    plc.write("Level", 3.0)
    plc.start()
    rig.got("s.Plant.Level", 2)
    assert times_of(rig, "s.Plant.Level", 2) == [pytest.approx(missed_at, abs=0.001)]
    assert max(times_of(rig, "s.Plant.Level", 1)) < missed_at
    plc.write("Level", 4.0)
    rig.got("s.Plant.Level", 4)


def test_a_session_that_has_lost_its_subscription_is_not_taken_for_quiet(rig, plc):
    plc.add("Level", 1.0)
    rig.start(plc.start().source.replace("20s", "500ms")).got("s.Plant.Level", 1)
    service = plc.server.iserver.subscription_service
    plc.run(service.delete_subscriptions(list(service.subscriptions)))
    plc.write("Level", 2.0)
    rig.got("s.Plant.Level", 2)
    assert rig.health.restarts


def test_sign_and_encrypt_with_a_login(rig, plc, identities, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    plc.add("Level", 1.0)
    plc.encrypt(identities)
    plc.require_login()
    rig.start(f"{plc.start().source}, {LOGIN}, {encryption(identities)}").got("s.Plant.Level", 1)
    monkeypatch.setenv("PLC_PASSWORD", "another one")
    assert "refuses the username or the password" in rig.restart().down()


def test_wrong_certificates_are_explained(rig, plc, identities):
    async def trust_nobody(certificate, description):
        raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    plc.encrypt(identities)
    plc.server.set_certificate_validator(trust_nobody)
    plc.start()
    for keys, message in {
        "interval: 1s": "the server wants encryption",
        encryption(identities, pinned="node.der"): "the server's certificate is not the one in node.der",
        encryption(identities, pinned="plc.pem"): "plc.pem is not a certificate",
        encryption(identities, pinned="absent.der"): "absent.der: No such file",
        encryption(identities, key="plc.pem"): "plc.pem is not the key of `certificate`",
        encryption(identities): "refuses the certificate node.der",
    }.items():
        assert message in rig.start(f"{plc.source}, {keys}").down()


def test_a_server_that_refuses_the_secure_channel_is_explained(rig, plc, identities, monkeypatch):
    """node-opcua answers an untrusted client with an ordinary fault, which fails an assertion in asyncua."""
    open_channel = UaClient.open_secure_channel

    async def refused(client, parameters):
        assert parameters.SecurityMode == ua.MessageSecurityMode.None_
        return await open_channel(client, parameters)

    monkeypatch.setattr(UaClient, "open_secure_channel", refused)
    plc.encrypt(identities)
    assert "does it trust node.der?" in rig.start(f"{plc.start().source}, {encryption(identities)}").down()


def test_it_never_falls_back_to_plain_text(rig, plc, identities, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    plc.add("Level", 1.0)
    plc.require_login()
    plc.start()
    assert "wants a username and a password" in rig.start(plc.source).down()
    assert "does not offer Sign and Encrypt" in rig.start(f"{plc.source}, {encryption(identities)}").down()
    assert "would travel as plain text" in rig.start(f"{plc.source}, {LOGIN}").down()
    rig.start(f"{plc.source}, {LOGIN}, plain_password: true").got("s.Plant.Level", 1)


def test_a_wrong_address_and_an_unknown_root_are_explained(rig, plc):
    assert rig.start(plc.source).down() == f"{plc.url}: Connection refused"
    assert "has no node ns=2;s=Plnt" in rig.start(f"{plc.start().source}, browse: 'ns=2;s=Plnt'").down()


def test_probe_gives_lines_to_paste(rig, plc, probe_until):
    probe_until(lambda running: running.intake.count)
    plc.add("Level", 1.0, unit="m")
    found = probe(rig.write(plc.start().source), "s", 60, print)
    assert "s.Plant.Level: {field: Plant.Level, unit: m}" in found.to_paste()


@pytest.mark.parametrize(
    "keys, message",
    [
        ("url: 'http://127.0.0.1'", "expected a URL such as opc.tcp"),
        ("url: 'opc.tcp://me:secret@127.0.0.1'", "a login stays out of the URL"),
        ("url: 'opc.tcp://127.0.0.1', nodes: {a: Tank.Level}", "expected a node id"),
        ("url: 'opc.tcp://127.0.0.1', certificate: node.der", "needs all of server_certificate"),
    ],
)
def test_wrong_keys_are_refused_with_their_line(rig, keys, message):
    with pytest.raises(UsageError, match=f"line 4.*{message}") as raised:
        plugins.build_all(rig.write(f"driver: opcua, {keys}"))
    assert "secret" not in str(raised.value)
