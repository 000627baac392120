"""The association that is serving, kept in the log so that it can be shown without loading a model."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from iotcad.context.layout import Cluster, Layout
from iotcad.store.db.database import Db
from iotcad.store.records import node

MAX_BITS = 512  # of each fingerprint; more would not show on a screen
_MEMBERS = "_members m join _sensors s on s.id = m.sensor"


class StoredSection(NamedTuple):
    """The sensors that were associated with each other. Only a large node has more than one."""

    start: int  # the position of its first sensor
    sensors: tuple[str, ...]
    clusters: frozenset[int]


def save(db: Db, layouts: Sequence[Layout], generation: int | None) -> None:
    """One layout for each section. Their sensors take consecutive positions."""
    db.execute("delete from _members")
    positions = count()
    for layout in layouts:
        ids = node.sensor_ids(db, layout.sensors)
        homes = {sensor: cluster for cluster in layout.clusters for sensor in cluster.sensors}
        for place, sensor in enumerate(layout.sensors):
            home = homes[sensor]
            intra, inter = (None if distance is None else float(distance) for distance in (home.intra, home.inter))
            distances = layout.distances[place].astype("<f2").tobytes()
            fingerprint = layout.fingerprints[place, -MAX_BITS:].astype(bool).tobytes()
            row = (ids[sensor], next(positions), int(home.id), home.alone, intra, inter, generation)
            db.execute("insert into _members values (?, ?, ?, ?, ?, ?, ?, ?, ?)", (*row, distances, fingerprint))


def remove(db: Db, name: str) -> None:
    """Takes a sensor out of its cluster, and out of the distances of its section."""
    section = next((section for section in sections(db) if name in section.sensors), None)
    if section is None:
        return
    place = section.sensors.index(name)
    db.execute("delete from _members where position = ?", (section.start + place,))
    select = "select sensor, distances from _members where position - ? between 0 and ? - 1"
    for sensor, distances in db.execute(select, (section.start, len(section.sensors))).fetchall():
        kept = np.delete(np.frombuffer(distances, "<f2"), place).tobytes()
        db.execute("update _members set distances = ? where sensor = ?", (kept, sensor))
    db.execute("update _members set position = position - 1 where position > ?", (section.start + place,))
    single = "select cluster from _members group by cluster having count(*) = 1"
    db.execute(f"update _members set alone = true, intra = null where cluster in ({single})")


def sections(db: Db) -> list[StoredSection]:
    """A sensor has a distance of two bytes to each sensor of its section, which tells where the next one starts."""
    rows = db.execute(f"select name, cluster, length(distances) / 2 from {_MEMBERS} order by m.position").fetchall()
    found, start = [], 0
    while start < len(rows):
        names, clusters, _ = zip(*rows[start : start + rows[start][2]], strict=True)
        found.append(StoredSection(start, names, frozenset(clusters)))
        start += len(names)
    return found


def current(db: Db) -> list[Cluster]:
    members: dict[tuple[int, float | None, float | None], list[str]] = {}
    select = f"select cluster, intra, inter, name from {_MEMBERS} order by 1, m.position"
    for cluster, intra, inter, name in db.execute(select):
        members.setdefault((cluster, intra, inter), []).append(name)
    return [Cluster(cluster, tuple(names), intra, inter) for (cluster, intra, inter), names in members.items()]


def public(cluster: Cluster) -> dict[str, Any]:
    return {
        "cluster": cluster.id,
        "sensors": list(cluster.sensors),
        "alone": cluster.alone,
        "intra": cluster.intra,
        "inter": cluster.inter,
    }


def generation(db: Db) -> int | None:
    return db.execute("select max(model) from _members").fetchone()[0]


def nearest(db: Db, sensor: str, limit: int) -> list[tuple[str, float, bool]]:
    """The sensors most like this one: (name, distance, whether they share its cluster)."""
    found = _layout(db, lambda _, section: sensor in section.sensors)
    if found is None:
        return []
    home = next(cluster.sensors for cluster in found.clusters if sensor in cluster.sensors)
    distances = np.nan_to_num(found.distances[found.sensors.index(sensor)], nan=1.0).tolist()
    others = [(name, far, name in home) for name, far in zip(found.sensors, distances, strict=True) if name != sensor]
    return sorted(others, key=lambda other: other[1])[:limit]


def layout(db: Db, section: int = 0) -> Layout | None:
    return _layout(db, lambda number, _: number == section)


def _layout(db: Db, wanted: Callable[[int, StoredSection], bool]) -> Layout | None:
    db.execute("savepoint layout")  # all reads must see the same generation
    try:
        section = next((it for number, it in enumerate(sections(db)) if wanted(number, it)), None)
        if section is None:
            return None
        clusters = tuple(cluster for cluster in current(db) if cluster.id in section.clusters)
        select = "select distances, fingerprint from _members where position - ? between 0 and ? - 1 order by position"
        distances, fingerprints = zip(*db.execute(select, (section.start, len(section.sensors))), strict=True)
    finally:
        db.execute("release layout")
    return Layout(
        section.sensors,
        clusters,
        np.stack([np.frombuffer(row, "<f2") for row in distances]),
        np.stack([np.frombuffer(row, bool) for row in fingerprints]),
    )
