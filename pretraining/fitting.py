"""Fits boosted trees with scikit-learn, and turns them into plain arrays."""

from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier

from iotcad.detect.classifier.trees import Trees
from pretraining.examples import Examples

SETTINGS = {
    "max_iter": 240,
    "learning_rate": 0.1,
    "max_leaf_nodes": 48,
    "max_depth": 9,
    "min_samples_leaf": 60,
    "l2_regularization": 30.0,
    "max_features": 0.2,
    "early_stopping": False,
    "random_state": 0,
}
PILOT_SETTINGS = {"max_iter": 40, "learning_rate": 0.25, "max_leaf_nodes": 32}
PILOT_EXAMPLES, MOST_EXAMPLES = 50_000, 170_000
BINS = 64
HEALTHY_WEIGHT = 0.3  # of a healthy row, against a faulty one
EVENT_WEIGHT = 0.1  # of a row in a planted event, as these are far more frequent than real ones
SURPRISING_WEIGHT = 10  # a healthy example that stands for fewer rows was kept because it looks like a fault
EPISODE_STRIDES = 20  # from which an episode is long
DAMPING = (
    0.3,
    0.5,
)  # a long episode's weights are divided by this power of its length: faulty, and healthy


def fit(found: Examples, **settings: Any) -> Trees:
    """Of many examples, a first small fit picks the hard ones, and a weighted sample stands for the easy ones."""
    features, faulty, weights = found.features, found.faulty, _weights(found)
    if len(faulty) > MOST_EXAMPLES:
        every = len(faulty) // PILOT_EXAMPLES
        pilot = _fit(features[::every], faulty[::every], weights[::every], PILOT_SETTINGS)
        importance = weights * np.sqrt(expit(pilot.log_odds(features) * np.where(faulty, -1, 1)))
        scale = brentq(lambda scale: np.minimum(scale * importance, 1).sum() - MOST_EXAMPLES, 0, 1e9)
        chance = np.minimum(scale * importance, 1)
        kept = np.random.default_rng(0).random(len(chance)) < chance
        features, faulty, weights = features[kept], faulty[kept], weights[kept] / chance[kept]
    return _fit(features, faulty, weights, settings)


def _weights(found: Examples) -> np.ndarray:
    """A verdict counts once however long it lasts, so the rows of a long episode weigh less each."""
    surprising = found.faulty | (found.weights < SURPRISING_WEIGHT)
    _, episode = np.unique(found.episode, return_inverse=True)
    strides = np.bincount(episode, found.weights * surprising)[episode]
    damping = np.where(surprising, np.maximum(strides / EPISODE_STRIDES, 1) ** -np.where(found.faulty, *DAMPING), 1)
    return np.asarray(
        found.weights * damping * np.select([found.faulty, found.in_event], [1, EVENT_WEIGHT], HEALTHY_WEIGHT)
    )


def _fit(features: np.ndarray, faulty: np.ndarray, weights: np.ndarray, settings: dict[str, Any]) -> Trees:
    """Features are binned here by their unweighted quantiles, which resolve the rare examples, and take less time."""
    edges = np.quantile(
        features[:: len(features) // 50_000 + 1], np.linspace(0, 1, BINS + 1)[1:-1], axis=0, method="lower"
    ).T
    bins = np.column_stack(
        [np.searchsorted(own, column).astype(np.uint8) for own, column in zip(edges, features.T, strict=True)]
    )
    fitted = HistGradientBoostingClassifier(**SETTINGS | settings)
    return as_arrays(fitted.fit(bins, faulty, weights), edges)


def as_arrays(fitted: HistGradientBoostingClassifier, edges: np.ndarray) -> Trees:
    """Lays each tree out breadth first, so that two siblings are neighbours. The first tree takes the intercept."""
    roots, rows, depth = list[int](), list[tuple[int, float, int, float]](), 0
    for (predictor,) in fitted._predictors:
        nodes, order, root = predictor.nodes, [0], len(rows)
        values = _mean_values(nodes) + (0 if roots else fitted._baseline_prediction.item())
        for index in order:
            node = nodes[index]
            if node["is_leaf"]:
                rows.append((0, np.inf, len(rows), values[index]))
            else:
                edge = edges[node["feature_idx"], int(node["num_threshold"])]
                rows.append((node["feature_idx"], edge, root + len(order), values[index]))
                order += [node["left"], node["right"]]
        roots.append(root)
        depth = max(depth, int(nodes["depth"].max()))
    feature, threshold, left, value = map(np.array, zip(*rows, strict=True))
    return Trees(
        roots=np.array(roots, np.int32),
        feature=feature.astype(np.int32),
        threshold=threshold.astype(np.float32),
        left=left.astype(np.int32),
        value=value.astype(np.float32),
        depth=np.array(depth),
    )


def _mean_values(nodes: np.ndarray) -> np.ndarray:
    """Each node's mean over the leaves below it, weighted by their examples. Children come after their parents."""
    values = nodes["value"].copy()
    for index in np.flatnonzero(nodes["is_leaf"] == 0)[::-1]:
        children = [nodes["left"][index], nodes["right"][index]]
        values[index] = np.average(values[children], weights=nodes["count"][children])
    return np.asarray(values)
