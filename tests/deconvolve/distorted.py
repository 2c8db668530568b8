"""Runs of lone peaks that the model shape does not describe, so that every further row is a false split."""

import numpy as np

from streamer.timing import Timing

TIMING = Timing(100.0, 4.0)
KINDS = ("uneven widths", "slight wings", "slight fronting", "some fronting", "some overloaded")


def distorted_run(kind, seed=0, count=60):
    """The signal of `count` peaks, at up to 3,000 times the noise. "Some" are one in five."""
    rng = np.random.default_rng(seed)
    rows, columns = np.mgrid[: 5 * count + 30, :400]
    image = rng.normal(size=rows.shape)
    for number in range(count):
        along = rows - 15 - 5 * number - rng.random()
        across = (columns - 60 - 130 * (number % 3) - 20 * rng.random() + along) / 3
        envelope, odd = np.exp(-0.5 * (along / rng.uniform(0.6, 0.9)) ** 2), number % 5 == 0
        if kind == "uneven widths":
            across /= rng.lognormal(0, 0.25)
        elif kind == "slight fronting" or (kind == "some fronting" and odd):
            across /= np.where(across < 0, 1.3 if kind == "some fronting" else 1.08, 1)
        elif kind == "some overloaded" and odd:
            across = (across - envelope) / np.where(across < envelope, 1 + 0.6 * envelope, 1)
        profile = np.exp(-0.5 * across**2) + (0.02 / (1 + across**2) if kind == "slight wings" else 0)
        image += 10 ** rng.uniform(2, 3.5) * envelope * profile
    return image.ravel()
