"""The detector's state: the recent trace, what it has learnt of the run, and its open questions."""

from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from .demodulate import Grid
from .tape import new_tape, running_median

MAX_REACH = 16
"""The most modulations that a peak may extend to either side of its apex."""
HISTORY_ROWS = 2 * MAX_REACH + 20
"""How many modulations the detector looks back."""
DIP_SIGMAS = 3.0
"""The least depth of a valley that parts two peaks."""
USUAL_SLANT = -0.5
MAX_STREAKS = 48
STREAK_MEMORY = 20

NOW_DTYPE = np.dtype(
    [
        ("noise", "f8"),
        ("min_snr", "f8"),
        ("sigma2", "f8"),  # typical, in scans
        ("sigma1", "f8"),  # typical, in modulations
        ("slant", "f8"),  # typical skew, in second-dimension sigmas a modulation
        ("blur", "f8"),  # the sigma of the smoothing
        ("smoothed", "i8"),  # the scans before this are in `net`
        ("known", "i8"),  # ... are free of streaks
        ("searched", "i8"),  # ... have been searched for slices
        ("ended", "?"),
        ("widths_seen", "i8"),
        ("slants_seen", "i8"),
        ("pending", "i8"),
        ("streaks", "i8"),
        ("found", "i8"),
    ],
    align=True,
)

STREAK_DTYPE = np.dtype(
    [
        ("next", "f8"),  # where its next slice is expected, in scans
        ("age", "i8"),  # modulations since it was first seen
        ("hidden", "i8"),  # modulations since it was last seen clear of peaks
        ("sightings", "i8"),
        ("anchor", "f8"),  # the scan of age 0
        ("sigma_before", "f8"),
        ("sigma_after", "f8"),
        ("base_share", "f8"),  # the share of its level that is a hump beneath it
        ("ages", "f8", STREAK_MEMORY),
        ("offsets", "f8", STREAK_MEMORY),
        ("levels", "f8", STREAK_MEMORY),
    ]
)


class Scene(NamedTuple):
    stride: float
    now: np.ndarray
    corrected: np.ndarray
    net: np.ndarray
    """The corrected signal, smoothed along the second dimension, less the streaks."""
    streak: np.ndarray
    """What has been subtracted as streaks."""
    doubt: np.ndarray
    """The standard deviation of that."""
    histories: np.ndarray
    """Of sigma2, sigma1 and slant."""
    pending: np.ndarray
    """Apex slices whose peaks are still eluting."""
    streaks: np.ndarray
    ridge: np.ndarray
    """Scratch: position, height and whether it is a maximum, for each slice of the peak in hand."""
    scratch: np.ndarray

    @classmethod
    def new(cls, grid: Grid, corrected: np.ndarray, min_snr: float) -> "Scene":
        now = np.zeros(1, NOW_DTYPE)
        now["min_snr"], now["sigma2"], now["sigma1"] = min_snr, max(1.0, 0.005 * grid.stride), 1.0
        # The usual slant counts as seen a few times, so that no single odd peak can lead linking astray.
        now["slant"], now["slants_seen"] = USUAL_SLANT, 3
        histories = np.zeros((3, 2, 21))
        histories[2] = USUAL_SLANT
        net, streak, doubt = (new_tape(corrected.size, np.float32) for _ in range(3))
        return cls(
            stride=grid.stride,
            now=now,
            corrected=corrected,
            net=net,
            streak=streak,
            doubt=doubt,
            histories=histories,
            pending=np.zeros(4 * int(grid.stride) + 64, np.int64),
            streaks=np.zeros(MAX_STREAKS, STREAK_DTYPE),
            ridge=np.zeros((3, 2 * MAX_REACH + 1)),
            scratch=np.zeros((3, 3 * int(grid.stride) + 64)),
        )


@inner_kernel
def learn_widths(scene: Scene, sigma2: float, sigma1: float) -> None:
    now = scene.now[0]
    median2 = running_median(scene.histories[0], now.widths_seen, sigma2)
    median1 = running_median(scene.histories[1], now.widths_seen, sigma1)
    now.widths_seen += 1
    if now.widths_seen >= 3:
        now.sigma2, now.sigma1 = max(median2, 0.7), max(median1, 0.4)


@inner_kernel
def learn_slant(scene: Scene, slant: float) -> None:
    now = scene.now[0]
    now.slant = running_median(scene.histories[2], now.slants_seen, slant)
    now.slants_seen += 1
