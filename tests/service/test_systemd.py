import re
import subprocess
import sys
from pathlib import Path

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
