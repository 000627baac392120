import pytest

from tests.store.power.cuts import Run


@pytest.fixture(scope="module")
def runs(program, tmp_path_factory):
    return {upgrade: Run(program("strace"), tmp_path_factory.mktemp("power"), upgrade) for upgrade in (False, True)}


@pytest.mark.parametrize("upgrade", [False, True])
def test_a_power_cut_loses_no_more_than_the_manual_says(runs, upgrade):
    found = list(runs[upgrade].cut(18))
    assert len({doing for doing, _ in found}) == 6
    assert [(doing, wrong) for doing, wrong in found if wrong] == []


@pytest.mark.parametrize("unsynced", ["iotcad.db-wal", "iotcad.db", "models", "models/*/*"])
def test_the_cuts_notice_a_sync_that_is_taken_out(runs, unsynced):
    assert any(wrong for _, wrong in runs[False].cut(60, unsynced=unsynced))
