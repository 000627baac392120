import re
import subprocess
import sys
from pathlib import Path

from iotcad.config.environment import FILE_VARIABLE

UNIT = Path(__file__).parents[2] / "systemd" / "iotcad.service"


def test_the_unit_passes_verify(program, tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/iotcad/bin", str(Path(sys.executable).parent)))
    done = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert (done.returncode, UNIT.name in done.stderr) == (0, False), done.stderr


def test_the_unit_is_hardened_and_still_allows_serial_ports_and_training(program):
    command = [program("systemd-analyze"), "security", "--offline=true", UNIT]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert float(re.findall(r"Overall exposure level for \S+: ([\d.]+)", report)[0]) <= 2.5
    assert "char-ttyUSB:rw" in report
    assert "@resources is included" in report
    assert not re.search(r"^(PrivateDevices|MemoryDenyWriteExecute|DynamicUser|ProcSubset)=", UNIT.read_text(), re.M)


def settings(key):
    return " ".join(re.findall(rf"^{key}=(.*)", UNIT.read_text(), re.M)).split()


def test_the_drivers_of_usb_serial_adapters_are_loaded_before_their_devices_are_allowed():
    for group, module in (("char-ttyUSB", "usbserial"), ("char-ttyACM", "cdc_acm")):
        assert group in settings("DeviceAllow")
        assert f"modprobe@{module}.service" in set(settings("Wants")) & set(settings("After"))


def test_a_command_can_use_libusb():
    assert "AF_NETLINK" in settings("RestrictAddressFamilies") and "char-usb_device" in settings("DeviceAllow")


def test_the_daemon_is_told_of_the_file_of_secrets():
    assert f"{FILE_VARIABLE}={settings('EnvironmentFile')[0].lstrip('-')}" in settings("Environment")
