"""What a model can say of each sensor: its peers, and how small a lasting offset it would find."""

from iotcad.detect.model import Model
from iotcad.detect.records import Coverage
from iotcad.detect.virtual import SKILLED

ALLOWANCE = 1.3  # times the bias test's band: an offset must also outweigh the errors that lean the other way


def coverage(model: Model, sensitivity: float) -> list[Coverage]:
    found, virtual = [], model.virtual
    for column, (name, band) in enumerate(zip(model.sensors, model.limits.band(sensitivity).tolist(), strict=True)):
        skill = float(virtual.level_skill[column])
        peers = tuple(model.sensors[it] for it in virtual.useful(column)) if skill >= SKILLED else ()
        found.append(Coverage(name, peers, skill, ALLOWANCE * band if peers else None))
    return found
