"""The association that is serving, kept in the log so that it can be shown without loading a model."""

from typing import Any

import numpy as np

from iotcad.context.layout import Cluster, Layout
from iotcad.store.db.database import Db
from iotcad.store.records import node

MAX_BITS = 512  # of each fingerprint; more would not show on a screen


def save(db: Db, layout: Layout, generation: int | None) -> None:
    ids = node.sensor_ids(db, layout.sensors)
    homes = {sensor: cluster for cluster in layout.clusters for sensor in cluster.sensors}
    db.execute("delete from _members")
    for place, sensor in enumerate(layout.sensors):
        home = homes[sensor]
        intra, inter = (None if distance is None else float(distance) for distance in (home.intra, home.inter))
        distances = layout.distances[place].astype("<f2").tobytes()
        fingerprint = layout.fingerprints[place, -MAX_BITS:].astype(bool).tobytes()
        row = (ids[sensor], place, int(home.id), home.alone, intra, inter, generation, distances, fingerprint)
        db.execute("insert into _members values (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)


def current(db: Db) -> list[Cluster]:
    members: dict[tuple[int, float | None, float | None], list[str]] = {}
    for cluster, intra, inter, name in db.execute(
        "select cluster, intra, inter, name from _members m join _sensors s on s.id = m.sensor order by 1, m.position"
    ):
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
    rows = db.execute(
        """select name, cluster, case when name = ? then distances end
        from _members m join _sensors s on s.id = m.sensor order by m.position""",
        (sensor,),
    ).fetchall()
    for _, home, blob in rows:
        if blob is not None:
            pairs = zip(rows, np.nan_to_num(np.frombuffer(blob, "<f2"), nan=1.0).tolist(), strict=True)
            others = [(name, distance, cluster == home) for (name, cluster, _), distance in pairs if name != sensor]
            return sorted(others, key=lambda other: other[1])[:limit]
    return []


def layout(db: Db) -> Layout | None:
    db.execute("savepoint layout")  # both reads must see the same generation
    try:
        clusters = tuple(current(db))
        rows = db.execute(
            "select name, distances, fingerprint from _members m join _sensors s on s.id = m.sensor order by m.position"
        ).fetchall()
    finally:
        db.execute("release layout")
    if not rows:
        return None
    names, distances, fingerprints = zip(*rows, strict=True)
    return Layout(
        names,
        clusters,
        np.stack([np.frombuffer(row, "<f2") for row in distances]),
        np.stack([np.frombuffer(row, bool) for row in fingerprints]),
    )
