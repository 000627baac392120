"""A correction of one sensor's readings. Light to import, unlike the rest of this package."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np


class Method(StrEnum):
    OFFSET = "offset"
    VIRTUAL = "virtual sensor"
    BLANK = "blank"


@dataclass(frozen=True)
class Correction:
    """Every array is (rows,)."""

    method: Method
    span: tuple[float, float]  # of the readings that it changes: after the first time, up to and including the second
    times: np.ndarray
    values: np.ndarray  # the offsets to take off, or else the estimates, with NaN for a blank
    uncertainties: np.ndarray
    bounds: tuple[float, float] = (-math.inf, math.inf)  # of a corrected value

    @classmethod
    def blank(cls, start: float, end: float) -> Self:
        return cls(Method.BLANK, (start, end), np.array([end]), np.array([np.nan]), np.array([np.nan]))
