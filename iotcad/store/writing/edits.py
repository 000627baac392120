"""The requests that edit sensors or their maintenance windows. A daemon sets up its engine anew after one of them."""

from functools import partial
from pathlib import Path

from iotcad.store.writing import deleting, renaming, visits
from iotcad.store.writing.actions import Action

NAMES = ("rename", "delete", "maintenance")


def actions(folder: Path) -> dict[str, Action]:
    return {"rename": partial(renaming.rename, folder), "delete": deleting.delete, "maintenance": visits.serve}
