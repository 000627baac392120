import json

import pytest

from iotcad.cli import main


@pytest.fixture
def run(folder, capsys, monkeypatch):
    """Runs a command on the state in the test module's `folder`. Returns its JSON, or else what it printed."""
    monkeypatch.setenv("IOTCAD_STATE", str(folder))

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return json.loads(printed.out) if "--json" in arguments else printed.out + printed.err

    return run
