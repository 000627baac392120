"""The network that a fleet has trained together, and its file. Light to import, like settings.py."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from iotcad.errors import IotcadError
from iotcad.train.forecasters import NAMES

FORMAT = 1
IN_STATE = Path("models", "fleet.npz")  # while it is there, the node's full trainings start from it
WIDE = "-wide"  # after a forecaster's name: that architecture with room for every site's sensors in one network
FORECASTERS = tuple(name + WIDE for name in NAMES)
LARGEST_FILE = 16 << 20  # bytes, packed or not; a real one has under half a megabyte


@dataclass(frozen=True)
class Shared:
    forecaster: str
    weights: np.ndarray  # (parameters,), float32

    def to_bytes(self) -> bytes:
        archive = io.BytesIO()
        np.savez(archive, allow_pickle=False, format=FORMAT, forecaster=self.forecaster, weights=self.weights)
        return archive.getvalue()

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            with zipfile.ZipFile(path) as packed:
                if sum(member.file_size for member in packed.infolist()) > LARGEST_FILE:
                    raise ValueError(f"it holds more than {LARGEST_FILE >> 20} MB")
            with np.load(path, allow_pickle=False) as archive:
                if (found := int(archive["format"])) != FORMAT:
                    raise IotcadError(f"{path} has format {found}, from another iotcad; this one reads {FORMAT}")
                forecaster, weights = str(archive["forecaster"]), archive["weights"]
            if forecaster not in FORECASTERS:
                raise ValueError(f"there is no forecaster {forecaster[:40]!r}")
            if weights.ndim != 1 or weights.dtype != np.float32 or not np.isfinite(weights).all():
                raise ValueError("its weights are not a list of finite numbers")
        except (KeyError, TypeError, ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
            raise IotcadError(f"{path} is not a fleet's model, or is damaged: {error}") from error
        return cls(forecaster, weights)

    @classmethod
    def of(cls, state: Path) -> Self | None:
        """The one that this node has adopted, if any."""
        return cls.read(state / IN_STATE) if (state / IN_STATE).exists() else None
