import subprocess
import sys

import pytest

from iotcad.errors import IotcadError
from iotcad.store import generations
from tests.store.samples import save_generation


def parse(files):
    if files["weights"] == b"nan":
        raise IotcadError("its weights are not finite")
    return files["weights"]


def test_the_newest_loads_and_one_that_is_only_prepared_does_not(tmp_path):
    assert generations.load(tmp_path, parse) is None
    assert [save_generation(tmp_path, {"weights": content}, {"kind": "full"}) for content in (b"1", b"2")] == [1, 2]
    generations.prepare(tmp_path, {"weights": b"3"})
    assert generations.load(tmp_path, parse) == generations.Loaded(2, b"2", {"kind": "full"}, ())


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("weights", b"flipped", "checksum"),
        ("weights", None, "No such file"),
        ("manifest.json", b'{"form', "damaged"),
        ("manifest.json", b"[]", "damaged"),
        ("manifest.json", b'{"format": 2}', "newer iotcad"),
    ],
)
def test_a_damaged_generation_falls_back_to_the_one_before(tmp_path, name, content, reason):
    for weights in (b"1", b"2", b"nan"):
        save_generation(tmp_path, {"weights": weights})
    spoiled = generations.path(tmp_path, 2) / name
    spoiled.unlink() if content is None else spoiled.write_bytes(content)
    loaded = generations.load(tmp_path, parse)
    assert loaded.number == 1
    assert "not finite" in loaded.skipped[0] and reason in loaded.skipped[1]
    assert save_generation(tmp_path, {"weights": b"4"}) == 4


def test_pruning_spares_the_serving_its_fallback_and_work_in_progress(tmp_path):
    for _ in range(8):
        save_generation(tmp_path, {"weights": b"1"})
    (tmp_path / "models" / "README.md").touch()
    living = generations.prepare(tmp_path, {"weights": b"9"})
    script = "import sys, pathlib, iotcad.store.generations as g; g.prepare(pathlib.Path(sys.argv[1]), {'w': b''})"
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    generations.prune(tmp_path, keep=2, serving=4)
    left = {path.name for path in (tmp_path / "models").iterdir()}
    assert left == {"000003", "000004", "000007", "000008", "README.md", living.name}
