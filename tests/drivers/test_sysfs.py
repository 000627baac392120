import pytest

from tests.drivers.devices import write_tree

PROBE = "bus/w1/devices/28-0316a279f1ff/w1_slave"


def w1(millidegrees, checksum="YES"):
    return f"72 01 4b 46 7f ff 0e 10 57 : crc=57 {checksum}\n72 01 4b 46 7f ff 0e 10 57 t={millidegrees}"


def test_finds_each_kind_and_converts_its_units(rig, tmp_path):
    write_tree(
        tmp_path,
        {
            "class/hwmon/hwmon0/name": "coretemp",
            "class/hwmon/hwmon0/temp1_input": 45500,
            "class/hwmon/hwmon0/temp1_label": "Package id 0",
            "class/hwmon/hwmon0/temp1_max": 100000,
            "class/hwmon/hwmon0/fan1_input": 2100,
            "class/hwmon/hwmon0/in0_input": "",
            "class/hwmon/hwmon1/name": "acpitz",
            "class/hwmon/hwmon1/temp1_input": 30000,
            "class/thermal/thermal_zone0/type": "acpitz",
            "class/thermal/thermal_zone0/temp": 30000,
            "class/thermal/thermal_zone1/type": "soc",
            "class/thermal/thermal_zone1/temp": 51200,
            "bus/iio/devices/iio:device0/name": "bme280",
            "bus/iio/devices/iio:device0/in_pressure_input": 101.325,
            "bus/iio/devices/iio:device0/in_voltage1_raw": 1000,
            "bus/iio/devices/iio:device0/in_voltage1_offset": 24,
            "bus/iio/devices/iio:device0/in_voltage_scale": 0.5,
            PROBE: w1(-1250),
        },
    )
    rig.start("driver: sysfs, root: .").got("s.28-0316a279f1ff.temp", -1.25)
    latest = rig.latest()
    assert {sensor.name: (latest[sensor.name], sensor.unit) for sensor in rig.supervisor.sensors()} == {
        "s.coretemp.package_id_0": (45.5, "°C"),
        "s.coretemp.fan1": (2100, "rpm"),
        "s.acpitz.temp1": (30, "°C"),
        "s.soc.temp": (51.2, "°C"),
        "s.bme280.pressure": (1013.25, "hPa"),
        "s.bme280.voltage1": (0.512, "V"),
        "s.28-0316a279f1ff.temp": (-1.25, "°C"),
    }
    assert rig.health.last_rejected.startswith("a sensor that cannot be read: coretemp.in0")


def test_a_one_wire_probe_gives_no_reading_on_a_bad_checksum_or_at_power_on(rig, tmp_path):
    for text, reason in ((w1(23125, "NO"), "a sensor that cannot be read"), (w1(85000), "a power-on value")):
        write_tree(tmp_path, {PROBE: text})
        rig.start("driver: sysfs, root: .").until(lambda reason=reason: reason in rig.health.rejected)
    assert not rig.readings


def test_namesakes_keep_their_names_when_the_kernel_numbers_them_anew(rig, tmp_path):
    for boot, order in (("first", "ab"), ("second", "ba")):
        for number, slot in enumerate(order):
            chip = tmp_path / boot / f"class/hwmon/hwmon{number}"
            write_tree(chip, {"name": "nvme", "temp1_input": {"a": 1000, "b": 2000}[slot]})
            (chip / "device").symlink_to(tmp_path / slot)
        rig.start(f"driver: sysfs, root: {boot}").until(lambda: rig.health.readings >= 2)
    assert {reading[1:] for reading in rig.readings} == {("s.nvme.temp1", 1), ("s.nvme_2.temp1", 2)}


def boot(rig, root, chips):
    """Starts on a tree with chips named `probe`, each given as its device's path and its degrees."""
    for number, (device, degrees) in enumerate(chips.items()):
        write_tree(root / f"class/hwmon/hwmon{number}", {"name": "probe", "temp1_input": 1000 * degrees})
        (root / f"class/hwmon/hwmon{number}/device").symlink_to(root / "devices" / device)
    rig.stop()
    rig.readings.clear()
    rig.start(f"driver: sysfs, root: {root}").until(lambda: rig.health.readings >= len(chips))
    return rig.latest()


def test_namesakes_keep_their_names_when_one_is_absent_or_a_third_arrives(rig, tmp_path):
    a, b, c = "i2c-1/1-0049", "i2c-1/1-004a", "i2c-1/1-0048"
    assert boot(rig, tmp_path / "1", {a: 1, b: 2}) == {"s.probe.temp1": 1, "s.probe_2.temp1": 2}
    assert boot(rig, tmp_path / "2", {b: 2}) == {"s.probe_2.temp1": 2}
    assert boot(rig, tmp_path / "3", {c: 3, b: 2, a: 1}) == {
        f"s.probe{n}.temp1": v for v, n in [(1, ""), (2, "_2"), (3, "_3")]
    }


def test_namesakes_behind_a_multiplexer_keep_their_names_when_its_buses_are_numbered_anew(rig, tmp_path):
    for root, buses in ((tmp_path / "1", (8, 9)), (tmp_path / "2", (9, 10))):
        names = {f"i2c-1/i2c-{bus}/name": f"i2c-1-mux (chan_id {n})" for n, bus in enumerate(buses)}
        write_tree(root / "devices", names)
        chips = {f"i2c-1/i2c-{bus}/{bus}-0048": n + 1 for n, bus in enumerate(buses)}
        assert boot(rig, root, chips) == {"s.probe.temp1": 1, "s.probe_2.temp1": 2}


def test_the_only_chip_of_its_name_keeps_it_when_it_is_moved(rig, tmp_path):
    for port in ("1-1", "1-2"):
        assert boot(rig, tmp_path / port, {f"usb1/{port}": 1}) == {"s.probe.temp1": 1}


@pytest.mark.parametrize(
    ("kinds", "name"), [("thermal", "cpu-thermal.temp"), ("[hwmon, thermal]", "cpu_thermal.temp1")]
)
def test_a_raspberry_pis_thermal_zone_is_read_once(rig, tmp_path, kinds, name):
    write_tree(tmp_path / "class/thermal/thermal_zone0", {"type": "cpu-thermal", "temp": 48686})
    write_tree(tmp_path / "class/hwmon/hwmon0", {"name": "cpu_thermal", "temp1_input": 48686})
    rig.start(f"driver: sysfs, root: ., kinds: {kinds}").until(lambda: rig.health.readings >= 2)
    assert rig.latest() == {f"s.{name}": 48.686}


def test_differential_channels_have_a_shared_scale_and_offset_of_their_own(rig, tmp_path):
    single = {"name": "adc", "in_voltage0_raw": 100, "in_voltage_scale": 2, "in_voltage_offset": 5}
    pair = {"in_voltage0-voltage1_raw": 100, "in_voltage-voltage_scale": 0.25}
    write_tree(tmp_path / "bus/iio/devices/iio:device0", single | pair)
    rig.start("driver: sysfs, root: .").until(lambda: rig.health.readings >= 2)
    assert rig.latest() == {"s.adc.voltage0": 0.21, "s.adc.voltage0-voltage1": 0.025}
