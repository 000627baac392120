"""What systemd/install.sh needs from a checkout, made from the iotcad that is running."""

import zipfile
from importlib import metadata, resources
from pathlib import Path

PACKAGES = ("iotcad", "iotcad_drivers", "iotcad_systemd")


def write(folder: Path, config: bytes) -> Path:
    """Returns the installer."""
    (folder / "systemd").mkdir()
    for file in resources.files("iotcad_systemd").iterdir():
        if file.is_file():
            (folder / "systemd" / file.name).write_bytes(file.read_bytes())
    (folder / "config.yaml").write_bytes(config)
    versions = {each.name: each.version for each in reversed(list(metadata.distributions())) if each.name}
    (folder / "constraints.txt").write_text(
        "".join(f"{name}=={it}\n" for name, it in versions.items() if name != "iotcad")
    )
    _write_wheel(folder)
    return folder / "systemd" / "install.sh"


def _write_wheel(folder: Path) -> None:
    """Builds a wheel from the installed files, as the original wheel or checkout may be gone or changed."""
    own = metadata.distribution("iotcad")
    stem = f"iotcad-{own.version}"
    with zipfile.ZipFile(folder / f"{stem}-py3-none-any.whl", "w", strict_timestamps=False) as wheel:
        for package in PACKAGES:
            root = Path(str(resources.files(package)))
            for path in sorted(root.rglob("*")):
                if path.is_file() and "__pycache__" not in path.parts:
                    wheel.write(path, package / path.relative_to(root))
        facts = {
            "METADATA": own.read_text("METADATA") or own.read_text("PKG-INFO") or "",
            "entry_points.txt": own.read_text("entry_points.txt") or "",
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        }
        for name, text in facts.items():
            wheel.writestr(f"{stem}.dist-info/{name}", text)
        record = f"{stem}.dist-info/RECORD"
        wheel.writestr(record, "".join(f"{name},,\n" for name in (*wheel.namelist(), record)))
