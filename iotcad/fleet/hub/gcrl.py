"""GCRL's graph, and the trained network in NumPy, so that a serving hub needs no TensorFlow.

Each layer is a graph convolution across the sensors, then an LSTM along each sensor's rows, plus the layer's input.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, softmax, stdtr

LAYERS = 2
SIGNIFICANCE = 0.05
MAX_RANKED = 20_000  # rows; more do not move a coefficient's second decimal
WIDEST = 8.0  # standard deviations; an outlier must not drown the other sensors

Weights = Mapping[str, np.ndarray]


def graph(rows: np.ndarray, threshold: float) -> np.ndarray:
    """(rows, sensors) to (sensors, sensors): true where Spearman's coefficient passes ±threshold and is significant."""
    from scipy.stats import rankdata

    rows = rows[np.random.default_rng(0).permutation(len(rows))[:MAX_RANKED]]
    known = np.isfinite(rows).astype(float)
    ranks = np.nan_to_num(rankdata(rows, axis=0, nan_policy="omit"))
    pairs, sums, squares = known.T @ known, ranks.T @ known, (ranks**2).T @ known  # over the rows that both have
    with np.errstate(all="ignore"):
        variances = pairs * squares - sums**2
        rho = np.abs(pairs * (ranks.T @ ranks) - sums * sums.T) / np.sqrt(variances * variances.T)
        chance = 2 * stdtr(pairs - 2, -rho * np.sqrt((pairs - 2) / np.maximum(1 - rho**2, 1e-12)))
    return (rho > threshold) & (chance < SIGNIFICANCE) & ~np.eye(len(rho), dtype=bool)


def normalised(edges: np.ndarray) -> np.ndarray:
    """With self-loops, and scaled by the root of the degree on both sides."""
    looped = edges + np.eye(len(edges))
    root = np.sqrt(looped.sum(axis=1))
    return (looped / root / root[:, None]).astype(np.float32)


def features(weights: Weights, moments: np.ndarray) -> np.ndarray:
    """(moments, window, sensors) to (moments, window, sensors, 2): the standard score, and 1 where it is missing."""
    with np.errstate(over="ignore"):
        scores = np.clip((moments - weights["centre"]) / weights["scale"], -WIDEST, WIDEST)
    return np.stack([np.nan_to_num(scores), np.isnan(scores)], axis=-1).astype(np.float32)


def probabilities(weights: Weights, moments: np.ndarray) -> np.ndarray:
    """(moments, window, sensors) to (moments, classes). A part that has no weights is left out."""
    state = np.einsum("btsf,sfh->btsh", features(weights, moments), weights["embedding"])
    for layer in range(LAYERS):
        change = state
        if f"mix{layer}" in weights:
            change = np.maximum(weights["graph"] @ change @ weights[f"mix{layer}"], 0)
        if f"kernel{layer}" in weights:
            change = _lstm(change, *(weights[f"{name}{layer}"] for name in ("kernel", "recurrent", "bias")))
        state = state + change
    return softmax(state.reshape(len(state), -1) @ weights["head"] + weights["offset"], axis=-1)


def _lstm(inputs: np.ndarray, kernel: np.ndarray, recurrent: np.ndarray, bias: np.ndarray) -> np.ndarray:
    driven, outputs = inputs @ kernel + bias, np.empty_like(inputs)
    hidden = cell = np.zeros_like(inputs[:, 0])
    for row in range(inputs.shape[1]):
        enter, forget, candidate, output = np.split(driven[:, row] + hidden @ recurrent, 4, axis=-1)  # Keras' order
        cell = expit(forget) * cell + expit(enter) * np.tanh(candidate)
        hidden = outputs[:, row] = expit(output) * np.tanh(cell)
    return outputs
