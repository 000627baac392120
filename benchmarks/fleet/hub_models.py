"""GCRL beside its parts and logistic regression on cmhs, and the sweeps of e and p. In one process, with no broker.

python -m benchmarks.fleet.hub_models binary|states
"""

import sys

import numpy as np
from sklearn.linear_model import LogisticRegression

from benchmarks.fleet import hub_cmhs as cmhs
from benchmarks.papers.common import header, row
from iotcad.fleet.hub import gate, gcrl, learning
from iotcad.fleet.hub.examples import Example
from iotcad.fleet.hub.moments import MomentGrid

THRESHOLDS = (0.45, 0.55, 0.65)  # the paper's; the last is its choice, and the hub's default


def logistic(dataset, scales):
    """On the network's own inputs, with the penalty chosen on the validation part."""

    def flat(moments):
        return gcrl.features(scales, moments)[..., 0].reshape(len(moments), -1)

    inputs, held = flat(dataset.moments), dataset.held
    fits = [
        LogisticRegression(C=c, class_weight="balanced", max_iter=500).fit(inputs[~held], dataset.truth[~held])
        for c in (0.1, 1, 10, 100)
    ]
    best = max(fits, key=lambda fit: learning.balanced_accuracy(fit.predict(inputs[held]), dataset.truth[held]))
    return lambda moments: best.predict(flat(moments))


def main(task):
    given, test = cmhs.load(task)
    rows = [dict(zip(cmhs.SENSORS, moment.T, strict=True)) for moment in given.moments]
    examples = list(map(Example, given.numbers, given.names.tolist(), rows))
    dataset = learning.prepare(examples, MomentGrid(1, cmhs.WINDOWS[task]))
    classes, checking = np.array(dataset.classes), dataset.moments[dataset.held]
    truth = classes[dataset.truth[dataset.held]]
    print(f"moments: {np.sum(~dataset.held)} to train, {len(checking)} to validate, {len(test.moments)} to test")

    def scores(validated, tested):
        balanced = [learning.balanced_accuracy(*pair) for pair in ((validated, truth), (tested, test.names))]
        states = cmhs.by_state(test.names, tested) if task == "states" else []
        return [f"{it:.3f}" for it in (*balanced, cmhs.f1(test.names, tested))] + states

    def compare(name, predict):
        named = classes[predict(checking)], classes[predict(test.moments)]
        row(name, *scores(*named))
        return named

    def network(name, threshold, **parts):
        model = learning.learn(dataset, threshold, **parts)
        edges = f", {model.report['edges']} edges" if parts.get("gcn", True) else ""
        return model, compare(name + edges, lambda moments: model.probabilities(moments).argmax(axis=1))

    columns = ["validation, balanced", "test, balanced", "test F1", *(cmhs.STATE_NAMES if task == "states" else [])]
    header("with no gate", *columns)
    *_, (model, named) = [network(f"GCRL, p = {threshold}", threshold) for threshold in THRESHOLDS]
    network("GCN alone", THRESHOLDS[-1], lstm=False)
    network("LSTM alone", THRESHOLDS[-1], gcn=False)
    compare("logistic regression", logistic(dataset, model.weights))

    header("e", "normal withheld", "gate's F1", *columns)
    counts = [gate.count(list(model.gates.values()), moments) for moments in (checking, test.moments)]
    for e in range(-1, len(cmhs.SENSORS)):
        gated = [np.where(count > e, own, cmhs.NORMAL) for count, own in zip(counts, named, strict=True)]
        withheld = np.mean(counts[1][test.names == cmhs.NORMAL] <= e)
        alone = cmhs.f1(test.names, np.where(counts[1] > e, "abnormal", cmhs.NORMAL))
        row(f"{e} (chosen)" if e == model.tolerance else e, f"{withheld:.3f}", f"{alone:.3f}", *scores(*gated))


if __name__ == "__main__":
    main(sys.argv[1])
