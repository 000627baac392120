"""The paper's robustness test: noise on every sensor of the house, in training too."""

import numpy as np

from benchmarks.accuracy import held_out, sites
from benchmarks.accuracy.variants import VARIANTS

LEVELS = (0.1, 0.4)  # the noise's standard deviation, over each sensor's own
COMPARED = ("iotcad", "no clusters", "one-class SVM")


def pink(random, shape):
    spectrum = np.fft.rfft(random.standard_normal(shape), axis=0)
    spectrum[0] = 0
    spectrum[1:] /= np.sqrt(np.arange(1, len(spectrum)))[:, None]
    return np.fft.irfft(spectrum, shape[0], axis=0)


NOISES = {
    "pink": pink,
    "Gaussian": lambda random, shape: random.standard_normal(shape),
    "uniform": lambda random, shape: random.uniform(-1, 1, shape),
}


def main():
    held_out.use("house")
    site = sites.load("house")
    plantings = [sites.plant(site, seed) for seed in sites.SEEDS]
    spread = site.readings[: site.train_until].std().to_numpy()
    for kind, level in [("pink", 0), *((kind, level) for kind in NOISES for level in LEVELS)]:
        noise = NOISES[kind](np.random.default_rng(0), site.readings.shape)
        noise *= level * spread / noise.std(0)
        for name in COMPARED:
            judge = VARIANTS[name](sites.on_grid(site.readings + noise, site.period), sites.first_row(site))
            tally = sites.Tally()
            for data, incidents in plantings:
                history = sites.on_grid(data + noise, site.period)
                tally += sites.score(site, incidents, judge(history), history)
            print(sites.line(f"{kind} {level}, {name}", tally, ("precision", "recall")), flush=True)


if __name__ == "__main__":
    main()
