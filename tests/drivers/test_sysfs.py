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
