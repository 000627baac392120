import numpy as np
import pytest
from iotcad_drivers.simulator.building import points, simulate
from iotcad_drivers.simulator.staging import CYCLE, programme, stage


def test_any_stretch_agrees_with_any_other_and_depends_on_the_seed():
    whole = stage(700, seed=3, start=10**9, origin=10**9)
    np.testing.assert_array_equal(stage(200, seed=3, start=10**9 + 90, origin=10**9), whole[90:290])
    assert not np.array_equal(simulate(50, seed=3), simulate(50, seed=4))


@pytest.mark.parametrize("sensors", [3, 4, 62, 620])
def test_any_number_of_sensors(sensors):
    assert stage(300, sensors).shape == (300, sensors)
    assert len({point.name for point in points(sensors)}) == sensors


def test_healthy_readings_are_plausible_and_every_indoor_sensor_has_peers():
    values, layout = simulate(4000), points()
    limits = {"temperature": (0, 28), "humidity": (25, 100), "co2": (400, 1500)}
    for column, point in zip(values.T, layout, strict=True):
        low, high = limits.get(point.quantity, (-5, 3000))
        assert low < column.min() < column.max() < high, point
    likeness = np.corrcoef(np.diff(values[::3], axis=0).T)
    assert ((likeness > 0.8).sum(axis=1)[3:] >= 3).all()


def test_a_fault_moves_one_sensor_an_event_many_and_nothing_else_is_touched():
    rows, layout = 3 * CYCLE, points()
    moved = stage(rows) != simulate(rows)
    staged = programme(0, rows)
    for each in staged:
        floor = [index for index, point in enumerate(layout) if point.floor == each.point.floor]
        touched = [layout[index] for index in floor if moved[each.start : each.end, index].any()]
        assert len(touched) >= 12 if each.is_event else touched == [each.point]
        moved[each.start : each.end, floor] = False
    assert not moved.any()
    assert [(each.what, each.start) for each in staged[:2]] == [("offset", 75), ("fire", 95)]


def test_history_comes_once_and_runs_on_into_the_present(rig):
    rig.start("driver: simulator, size: 20, history: 3000").until(lambda: rig.history)
    assert rig.supervisor.catching_up
    rig.until(lambda: rig.readings)
    times = sorted({reading[0] for reading in rig.history + rig.readings})
    assert len(rig.history) == 20 * 3000 and np.allclose(np.diff(times), 0.05, atol=1e-4)
    assert not rig.supervisor.catching_up and rig.supervisor.sensors()[0].unit
    rig.restart().until(lambda: rig.health.readings)
    assert len(rig.history) == 20 * 3000


def test_history_that_a_crash_cut_short_is_completed(rig):
    rig.start("driver: simulator, size: 20, history: 9000").until(lambda: rig.history)
    rig.crash()
    rig.restart().until(lambda: rig.readings)
    times = [when for when, name, _ in rig.history if name == "s.outdoors.humidity"]
    assert len(times) >= 9000 and np.allclose(np.diff(times), 0.05, atol=1e-4)


def test_incidents_wait_until_the_node_detects(rig):
    def faulty_rows():
        found = [(round(when / rig.config.period - 0.5), value) for when, name, value in rig.readings if name == sensor]
        return [row for row, value in found if value != simulate(1, 22, start=row)[0, column]]

    fault = programme(0, CYCLE, 22)[0]
    sensor, column = f"s.{fault.point.name}", points(22).index(fault.point)
    rig.config = rig.write("driver: simulator, size: 22, history: 0").model_copy(update={"period": 0.01})
    rig.restart().until(lambda: len(rig.values(sensor)) > fault.start + 5)
    assert not faulty_rows()
    scored_from, rig.detecting = len(rig.values(sensor)), True
    rig.until(lambda: len(rig.values(sensor)) > scored_from + 20 and faulty_rows())
