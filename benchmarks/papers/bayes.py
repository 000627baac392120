"""LSTM-Gauss-NBayes's Table II, on its two public series."""

import warnings
from collections import defaultdict

import numpy as np
from sklearn.neural_network import MLPClassifier

from benchmarks.papers import series as data
from benchmarks.papers.common import SEEDS, counted, header, row, spread
from iotcad.train.backend import keras
from iotcad.train.classifiers import fit_naive_bayes

PAPER = {"power": (0.962, 0.886, 0.882), "loop": (0.953, 0.881, 0.803)}  # F1 of the method, an LSTM and an MLP
SPANS = (1, 4, 12)  # rows


def each_step(errors):
    """The paper's attributes: the absolute error one step ahead, at each point of the sample."""
    return np.abs(errors[..., 0])


def worst(errors):
    """As in the node: the logarithm of the largest error over several spans, wherever in the sample it falls."""
    views = [np.lib.stride_tricks.sliding_window_view(np.abs(errors), rows, 1) for rows in SPANS]
    return np.log(np.concatenate([view.mean(-1).max(1) for view in views], 1))


def classified(attributes, abnormal, labelled, test):
    return fit_naive_bayes(attributes[labelled], abnormal[labelled]).score(attributes[test]) > 0


def lstm_classifier(length):
    """Two LSTM layers and a sigmoid, on the readings. Traced once; each fit starts from its seed's weights."""

    def build(seed):
        keras.utils.set_random_seed(seed)
        layers = keras.layers.LSTM(16, return_sequences=True), keras.layers.LSTM(16), keras.layers.Dense(1, "sigmoid")
        return keras.Sequential([keras.Input((length, 1)), *layers])

    model = build(0)
    model.compile(keras.optimizers.Adam(0.01, clipnorm=1.0), "binary_crossentropy")
    model.optimizer.build(model.trainable_variables)
    fresh = [(variable, variable.numpy()) for variable in model.optimizer.variables]

    def classify(known, abnormal, asked, seed):
        model.set_weights(build(seed).get_weights())
        for variable, value in fresh:
            variable.assign(value)
        for _ in range(100):
            model.train_on_batch(known[..., None], abnormal.astype(float))
        return model.predict_on_batch(asked[..., None])[:, 0] > 0.5

    return classify


def run(series, seed, classifier):
    flagged, abnormal = defaultdict(lambda: np.zeros(len(series.abnormal), bool)), series.abnormal
    for training, labelled, test in data.folds(series, seed):
        errors = data.errors(series, training, data.by_network("stacked-lstm", seed))
        plain = data.errors(series, training, data.by_repeating)
        flagged["stacked-lstm, Bayes on the worst errors"][test] = classified(worst(errors), abnormal, labelled, test)
        flagged["stacked-lstm, Bayes on each step's"][test] = classified(each_step(errors), abnormal, labelled, test)
        flagged["last value, Bayes on the worst errors"][test] = classified(worst(plain), abnormal, labelled, test)
        known, readings = np.r_[training, labelled], series.values[series.samples]
        readings = (readings - readings[known].mean()) / readings[known].std()
        flagged["LSTM classifier"][test] = classifier(readings[known], abnormal[known], readings[test], seed)
        mlp = MLPClassifier((32, 32, 32), max_iter=300, random_state=seed).fit(readings[known], abnormal[known])
        flagged["MLP"][test] = mlp.predict(readings[test])
    return {method: counted(abnormal, flags) for method, flags in flagged.items()}


def main():
    warnings.simplefilter("ignore")
    for series in (*data.power(), *data.loop()):
        classifier = lstm_classifier(series.samples.shape[1])
        runs = [run(series, seed, classifier) for seed in SEEDS]
        method, lstm, mlp = PAPER[series.name.split(",")[0]]
        title = f"{series.name}: {series.abnormal.sum()} anomalous of {len(series.abnormal)}"
        header(title, "paper's F1", "accuracy", "precision", "recall", "F1")
        for (name, figures), paper in zip(runs[0].items(), (method, method, "", lstm, mlp), strict=True):
            row(name, paper, *(spread([one[name][figure] for one in runs]) for figure in figures))


if __name__ == "__main__":
    main()
