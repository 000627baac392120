from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State
from iotcad.text import counted

PANEL = "Read the log"


def command(state: State = HERE, as_json: Json = False) -> None:
    """Show which sensors change together, how alike they are, and which are in no cluster."""
    from iotcad.store.db import database
    from iotcad.store.records import clusters

    with database.read(state) as db:
        found, generation = clusters.current(db), clusters.generation(db)
    if as_json:
        return output.print_json([clusters.public(cluster) for cluster in found])
    if not found:
        return output.say("There are no clusters until the first training; `iotcad status` says when that is.")
    together = [cluster for cluster in found if not cluster.alone]
    rows = [
        (it.id, len(it.sensors), _distance(it.intra), _distance(it.inter), ", ".join(it.sensors)) for it in together
    ]
    title = f"Model {generation}: {counted(len(together), 'cluster')}, {len(found) - len(together)} in no cluster"
    output.table(["cluster", "size", "intra", "inter", "sensors"], rows, title)
    output.say(
        "Distances within a cluster (intra) and to all other sensors (inter): 0 is identical, 1 is chance.", "dim"
    )
    for cluster in found:
        if cluster.alone:
            output.warn(f"{cluster.sensors[0]} stands alone in the clustering; `iotcad coverage` lists its peers")
    return None


def _distance(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}"
