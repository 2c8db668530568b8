import weakref

import numpy as np

from streamer.deconvolve.regions import Bounds, cut_windows


def test_windows_run_across_the_seam_and_beyond_the_run():
    image = np.arange(1.0, 201).reshape(20, 10, 1)
    padded = np.r_[np.zeros(100), image.ravel(), np.zeros(100)]
    windows = [Bounds(-2, -3, 5, 6), Bounds(4, 7, 3, 8), Bounds(5, -4, 2, 6), Bounds(17, 6, 6, 9)]
    blocks = iter(np.split(image, [0, 1, 4, 4, 11]))
    for window, pixels in zip(windows, cut_windows(windows, blocks), strict=True):
        starts = 100 + 10 * (window.first_row + np.arange(window.rows)) + window.first_column
        assert pixels[:, :, 0].tolist() == [
            padded[start : start + window.columns].tolist() for start in starts
        ]


def test_rows_that_have_passed_are_let_go():
    made = []

    def blocks():
        for _ in range(500):
            block = np.ones((2, 10, 3))
            made.append(weakref.ref(block))
            yield block

    windows = [Bounds(row, 0, 8, 5) for row in (3, 400, 900)]
    held = [sum(block() is not None for block in made) for _ in cut_windows(windows, blocks())]
    assert len(held) == 3 and max(held) <= 8
