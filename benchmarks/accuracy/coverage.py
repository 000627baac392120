"""Is `smallest_offset` honest? Plants 1.5 times that offset on each sensor that has one, an eighth at a time."""

import numpy as np

from benchmarks.accuracy import held_out, sites
from iotcad.detect.models.coverage import coverage
from iotcad.detect.playback import rows
from iotcad.detect.records import Kind, Sensor

TIMES, TURNS = 1.5, 8
START_ROWS, RAMP_ROWS, ROWS = 100, 60, 1100  # after the training


def found(model, history, first, offsets):
    planted, share = rows(history, 0, first + ROWS), np.clip((np.arange(ROWS) - START_ROWS) / RAMP_ROWS, 0, 1)
    planted = type(planted)(planted.times, planted.sensors, planted.values.copy())
    for number, (name, offset) in enumerate(offsets.items()):
        planted.values[first:, planted.sensors.index(name)] += (-1) ** number * offset * share
    alarms = sites.alarms(planted, first, model)
    blamed = [it for it in alarms if it.kind is Kind.SDA and it.fault != "dropout" and it.raised >= first + START_ROWS]
    return len(offsets.keys() & {name for it in blamed for name in it.sensors})


def main():
    totals = np.zeros(2, int)
    for site in map(sites.load, sites.NAMES):
        history, first = sites.on_grid(site.as_reported(site.readings), site.period), sites.first_row(site)
        sensors = [Sensor(name) for name in history.sensors]
        held_out.use(site.name)
        model = sites.fit(history, first)
        smallest = {it.sensor: it.smallest_offset for it in coverage(model, 1.0) if it.smallest_offset}
        turns = [{name: TIMES * smallest[name] for name in list(smallest)[turn::TURNS]} for turn in range(TURNS)]
        hits, resolution = sum(found(model, history, first, it) for it in turns if it), sites.lasting.resolution(site)
        ratio = np.median([offset / resolution[name] for name, offset in smallest.items()])
        totals += hits, len(smallest)
        print(f"{site.name:8} {hits} of {len(smallest)} found, of {len(sensors)}; offset ÷ resolution {ratio:.2f}")
    print(f"all      {totals[0]} of {totals[1]} found: {totals[0] / totals[1]:.0%}")


if __name__ == "__main__":
    main()
