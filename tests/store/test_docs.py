import re
from pathlib import Path

import pytest

from iotcad.detect.records import Estimate, Step
from iotcad.store.records import verdicts
from tests.store.samples import T0, incident, query, ramp

PAGE = (Path(__file__).parents[2] / "docs" / "database.md").read_text()
ANSWERS = [
    [(1, "SDA", '["boiler.flow"]', "2026-01-01T00:01:40Z", "a reads 41 but its peers say 24.")],
    [("boiler.flow", 1, "2026-01-01T00:01:40Z")],
    [("2026-01-01T00:00:00Z", 0), ("2026-01-01T00:30:00Z", 1), ("2026-01-01T01:00:00Z", 2)],
    [(T0, 0.5), (T0 + 3600, 2)],
    [("boiler.flow", "2026-01-01T00:00:10Z", 24, 23, 25)],
    [("SDA", 1, 1.0)],
]


@pytest.mark.parametrize(
    ("sql", "answer"), list(zip(re.findall(r"```sql\n(.*?)```", PAGE, re.S), ANSWERS, strict=True))
)
def test_the_queries_in_the_manual(store, sql, answer):
    store.add_readings(ramp(["boiler.flow", "other"], 3, period=1800))
    estimates = [Estimate(T0, "boiler.flow", 20, 19, 21), Estimate(T0 + 10, "boiler.flow", 24, 23, 25)]
    store.add_step(Step([incident(sensors=("boiler.flow",))], estimates))
    store.commit()
    verdicts.set_label(store.db, 1, verdicts.Label.CONFIRMED, None, T0)
    assert query(store.folder, sql) == answer


def test_the_manual_lists_every_view_with_its_columns(store):
    for (view,) in query(store.folder, "select name from sqlite_master where type = 'view'"):
        columns = ", ".join(
            f"`{name}`" for (name,) in query(store.folder, "select name from pragma_table_info(?)", view)
        )
        assert re.search(rf"^\| `{view}` \|.*\| {columns} \|$", PAGE, re.M), view
