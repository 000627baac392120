"""A daemon never changes the unit of a series that is in its log."""

from tests.service.rig import Daemon


def test_live_values_are_converted_to_the_unit_of_imported_history(tmp_path):
    daemon, history, followed = Daemon(tmp_path), tmp_path / "history.csv", tmp_path / "live.jsonl"
    history.write_text("time,s.t\n2026-01-01,20 °C\n")
    followed.write_text("".join(f'{{"time": "2026-01-0{day}T00:00Z", "t": "77 °F"}}\n' for day in (2, 3, 4)))
    daemon.run("import", history)
    try:
        daemon.start({"sources": {"s": {"driver": "file", "path": str(followed)}}})
        daemon.rows("select 1 from readings where value = 25 group by sensor having count(*) = 3")
        daemon.rows("select 1 from sensors where watched and unit = '°C'")
    finally:
        daemon.close()
