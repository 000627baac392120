"""Finds the driver that a source names, and has it check its own keys."""

import importlib.util
import inspect
import sys
from collections.abc import Sequence
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from iotcad.config import Config
from iotcad.config.sources import SourceConfig
from iotcad.config.types import Secret
from iotcad.config.validation import suggest, validate
from iotcad.errors import UsageError
from iotcad.ingest.driver import Driver

GROUP = "iotcad.drivers"

_loaded: dict[Path, tuple[bytes, type[Driver]]] = {}  # a reload restarts a folder's driver only if its file changed


def build(config: Config, name: str) -> Driver:
    """The driver of one source, ready to run. Opens no connection."""
    source, at = config.sources[name], ("sources", name)
    with config.document.errors_at(*at, "driver"):
        kind = find(source.driver, config.driver_folders)
    driver = validate(kind, source.model_extra, config.document, at, also=SourceConfig.model_fields)
    for key, secret in secrets(driver).items():
        with config.document.errors_at(*at, key):
            secret.reveal()
    return driver


def build_all(config: Config) -> dict[str, Driver]:
    drivers, problems = {}, []
    for name in config.sources:
        try:
            drivers[name] = build(config, name)
        except UsageError as error:
            problems.append(str(error))
    if problems:
        raise UsageError("\n".join(problems))
    return drivers


def secrets(driver: Driver) -> dict[str, Secret]:
    return {key: value for key, value in driver if isinstance(value, Secret)}


def find(name: str, folders: Sequence[Path] = ()) -> type[Driver]:
    files = {path.stem.lower(): path for folder in reversed(folders) for path in folder.glob("[!_.]*.py")}
    installed = {point.name.lower(): point for point in entry_points(group=GROUP)}
    if name not in files and name not in installed:
        absent = "".join(f" (there is no folder {folder})" for folder in folders if not folder.is_dir())
        raise UsageError(f"there is no driver {name!r}{absent}; {suggest(name, {*files, *installed})}")
    try:
        kind = _from_file(files[name]) if name in files else installed[name].load()
    except ModuleNotFoundError as error:
        advice = "" if name in files else _install_advice(installed[name])
        missing = f"the driver {name} needs the Python module {error.name}, which is not installed"
        raise UsageError(missing + advice) from None
    except (Exception, SystemExit) as error:
        raise UsageError(f"the driver {name} does not load: {type(error).__name__}: {error}") from None
    if not _runnable(kind):
        raise UsageError(f"the driver {name} is not a Driver with `run` or a Polled with `poll`")
    return kind


def _install_advice(point: EntryPoint) -> str:
    """Names the command that installs a driver's libraries, if its package has an extra of the driver's name."""
    if point.dist and point.name in (point.dist.metadata.get_all("Provides-Extra") or ()):
        return f": run pip install '{point.dist.name}[{point.name}]'"
    return ""


def _runnable(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, Driver) and not inspect.isabstract(kind)


def _from_file(path: Path) -> type[Driver]:
    code = path.read_bytes()
    if path not in _loaded or _loaded[path][0] != code:
        spec = importlib.util.spec_from_file_location(f"iotcad_folder_driver_{path.stem}", path)
        assert spec is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        exec(compile(code, path, "exec"), vars(module))  # not the loader: its cache misses an edit within a second
        kinds = [kind for kind in vars(module).values() if _runnable(kind) and kind.__module__ == spec.name]
        if len(kinds) != 1:
            raise TypeError(f"{path} must define one Driver with `run` or one Polled with `poll`, not {len(kinds)}")
        _loaded[path] = code, kinds[0]
    return _loaded[path][1]
