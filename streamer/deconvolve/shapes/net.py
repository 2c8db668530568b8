"""A finished run's image without the background that the live stage finds under its peaks."""

import numpy as np
from scipy.ndimage import correlate1d, uniform_filter

from ...jit import kernel
from ...live.background import STREAK_ROWS, Scene, advance_scene
from ...live.tape import new_tape

LAG_ROWS = STREAK_ROWS + 1
"""After so many modulations the background is final."""
SHOWING_SIGMAS = 2.0
SHOWING_SHARE = 0.25
"""The background shows where the signal is this close to it."""
AROUND_ROWS = 31
AROUND_PERIODS = 0.1
BELIEVED_SHARES = (0.22, 0.3)
"""It counts not at all, and in full, if it shows in these shares of the surroundings. Raising them leaves
streaks under crowded peaks."""


@kernel
def _smoothed_net(scene: Scene, tape: np.ndarray, net: np.ndarray) -> None:
    points = int(scene.stride)
    for row in range(len(net) // points + LAG_ROWS):
        advance_scene(scene, tape, row * points, (row + 1) * points, len(net))
        first = (row - LAG_ROWS) * points
        for pixel in range(max(first, 0), first + points):
            net[pixel] = scene.net[pixel - scene.first[0]]


def background_of(image: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The background, and how crowded each place is, from 0 to 1.

    In a crowd the background hardly shows between the peaks. It is only their valleys then, and is left out.
    """
    scene = Scene.new(float(image.shape[1]))
    tape = new_tape(image.size)
    tape[: image.size] = image.ravel()
    net = np.zeros(image.shape)
    _smoothed_net(scene, tape, net.ravel())
    background = correlate1d(image.ravel(), scene.weights, mode="nearest").reshape(image.shape) - net
    raised = np.maximum(background, 0)
    shows = 1 / (1 + np.square(np.square(net / (SHOWING_SIGMAS * noise + SHOWING_SHARE * raised))))
    around = AROUND_ROWS, max(round(AROUND_PERIODS * image.shape[1]), 1)
    share = uniform_filter((raised + noise) * shows, around) / uniform_filter(raised + noise, around)
    crowding = np.interp(share, BELIEVED_SHARES, (1.0, 0.0))
    return background - raised * crowding, crowding
