import os
import time

import pytest

from tests.ingest.rig import wait_for

SOURCE = "driver: file, path: log.csv, interval: 10ms"
HEADER = "time,t\n"


def rows(*values):
    return "".join(f"{time.time() - 100 + value:.0f},{value}\n" for value in values)


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(HEADER + rows(1, 2))
    return path


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def test_what_is_there_already_is_history_and_what_follows_is_live(rig, log):
    log.write_text("\ufeffDate;Time;t\r\n01.03.2024;12:00:00;1,5\r\n")
    rig.start(SOURCE + ", timezone: Europe/Berlin").got("s.t", 1.5)
    rig.until(lambda: not rig.supervisor.catching_up)
    append(log, time.strftime("%d.%m.%Y;%H:%M:%SZ;2,5\r\n", time.gmtime()))
    rig.got("s.t", 2.5)
    assert rig.history == [(1709290800, "s.t", 1.5)] and len(rig.readings) == 1


def test_a_row_counts_only_when_it_is_whole_also_over_a_restart(rig, log):
    append(log, rows(34)[:-2])
    rig.start(SOURCE).got("s.t", 2)
    rig.restart().up()
    append(log, "4\n")
    rig.got("s.t", 34)
    assert rig.values("s.t") == [1, 2, 34]


def test_rows_that_were_not_committed_are_read_again(rig, log):
    rig.start(SOURCE).got("s.t", 2)
    append(log, rows(3))
    wait_for(lambda: rig.health.readings == 3)
    rig.crash()
    rig.restart().got("s.t", 3)
    assert rig.values("s.t") == [1, 2, 3]


def rename(log):
    append(log, rows(3))
    log.rename(log.with_name("log.csv.1"))
    log.write_text(HEADER + rows(4, 5))
    return [1, 2, 3, 4, 5]


def truncate(log):
    log.write_text(rows(5))
    return [1, 2, 5]


def truncate_and_outgrow(log):
    log.write_text(HEADER + rows(11, 12, 13, 5))
    return [1, 2, 11, 12, 13, 5]


def replace_with_a_longer_copy(log):
    log.with_name("new").write_text(log.read_text() + rows(5))
    log.with_name("new").replace(log)
    return [1, 2, 5]


def reorder_columns(log):
    log.unlink()
    log.write_text(f"t,time\n5,{time.time():.0f}\n")
    return [1, 2, 5]


@pytest.mark.parametrize("stopped", [False, True])
@pytest.mark.parametrize(
    "change", [rename, truncate, truncate_and_outgrow, replace_with_a_longer_copy, reorder_columns]
)
def test_each_row_arrives_once_through_rotation(rig, log, change, stopped):
    rig.start(SOURCE).got("s.t", 2)
    if stopped:
        rig.stop()
    expected = change(log)
    if stopped:
        rig.restart()
    rig.got("s.t", 5)
    assert rig.values("s.t") == expected and not rig.health.rejected


def test_a_writer_that_still_holds_the_rotated_file_loses_nothing(rig, log):
    rig.start(SOURCE).got("s.t", 2)
    old = log.rename(log.with_name("old"))
    log.touch()
    for value in (3, 4):
        append(old, rows(value))
        rig.got("s.t", value)
    append(log, rows(5))
    rig.got("s.t", 5)
    assert rig.values("s.t") == [1, 2, 3, 4, 5]


def test_a_star_follows_a_file_a_day_and_skips_no_day(rig, log):
    rig.start("driver: file, path: '*.csv', interval: 10ms").got("s.t", 2)
    rig.stop()
    for day in (3, 4):
        log.with_name(f"day{day}.csv").write_text(HEADER + rows(day))
        os.utime(log.with_name(f"day{day}.csv"), (0, time.time() + day))
    rig.restart().got("s.t", 4)
    assert rig.values("s.t") == [1, 2, 3, 4]


def test_old_rows_with_no_time_are_not_passed_off_as_new(rig, log):
    log.write_text("a,b\n1,2\n")
    rig.start(SOURCE).until(lambda: rig.health.rejected and not rig.supervisor.catching_up)
    append(log, "3,4\n")
    rig.got("s.a", 3)
    assert rig.values("s.a") == [3] and rig.health.rejected == {"an old row with no time": 1}


def test_an_endless_line_is_skipped(rig, log):
    append(log, "9" * 400_000 + ",7\n" + rows(3))
    rig.start(SOURCE).got("s.t", 3)
    assert rig.values("s.t") == [1, 2, 3]


def test_files_that_cannot_be_followed_say_why(rig, log):
    log.write_text(HEADER, "utf-16")
    assert "UTF-16" in rig.start(SOURCE).down()
    os.mkfifo(log.with_name("pipe"))
    assert "not a regular file" in rig.start("driver: file, path: pipe").down()


def test_a_file_that_could_not_be_opened_at_first_still_gives_its_old_rows(rig, tmp_path):
    assert "No such file" in rig.start(SOURCE).down()
    (tmp_path / "mounted").write_text(HEADER + "2024-03-01T12:00:00Z,1\n" + rows(2))
    (tmp_path / "mounted").rename(tmp_path / "log.csv")
    rig.got("s.t", 2)
    assert [value for *_, value in rig.history] == [1, 2] and not rig.health.rejected


def test_while_the_log_is_congested_the_file_waits_and_is_then_history(rig, log):
    rig.start(SOURCE).up().got("s.t", 2)
    assert rig.supervisor.hold_back(congested=True) == ["s.t"]
    append(log, rows(3, 4))
    assert "waits until the log takes writes" in rig.until(lambda: rig.health.warning)
    assert rig.values("s.t") == [1, 2]
    assert rig.supervisor.hold_back(congested=False) == []
    rig.got("s.t", 4)
    assert [value for *_, value in rig.history] == [1, 2, 3, 4] and not rig.health.warning


def test_a_file_without_times_gains_nothing_by_waiting_and_is_read_on(rig, log):
    log.write_text("")
    rig.start(SOURCE).up()
    append(log, "t=1\n")
    rig.got("s.t", 1)
    assert rig.supervisor.hold_back(congested=True) == []
    append(log, "t=2\n")
    rig.got("s.t", 2)
