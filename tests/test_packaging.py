import ast
import sqlite3
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from iotcad.errors import IotcadError
from iotcad.store.writing.writer import Writer

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def imported(*folders):
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_bytes()))]
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return {name.partition(".")[0] for name in names} - {*sys.stdlib_module_names, "iotcad", "iotcad_drivers"}


def test_every_imported_package_is_declared():
    project = PYPROJECT["project"]
    extras = [lines for name, lines in project["optional-dependencies"].items() if name not in ("dev", "bench")]
    declared = {
        canonicalize_name(Requirement(line).name) for lines in (project["dependencies"], *extras) for line in lines
    }
    providers = packages_distributions()
    assert not {
        module
        for module in imported("iotcad", "drivers")
        if declared.isdisjoint(map(canonicalize_name, providers.get(module, [module])))
    }


def test_an_old_sqlite_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.34.1")
    with pytest.raises(IotcadError, match=r"needs SQLite 3\.35 or later, and this Python has 3\.34\.1"):
        Writer(tmp_path)
    assert not (tmp_path / "iotcad.db").exists()


def test_the_build_lists_every_package_and_no_other():
    build = PYPROJECT["tool"]["setuptools"]
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in build["package-dir"].items()
        for path in (ROOT / folder).rglob("__init__.py")
    }
    assert set(build["packages"]) == found | {"iotcad.web.static", "iotcad.web.templates"}
