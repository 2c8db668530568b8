"""The shape of one compound on the image, and its derivatives.

Both profiles are Gaussians with a front and a back of their own width. A slice's back may run out into an
exponential tail (Lan and Jorgenson, J. Chromatogr. A 2001). Its apex and its front follow its load, which is
its height over the compound's, as on an overloaded column. Lengths are in pixels of the image.
"""

import math

import numpy as np

from ...jit import inner_kernel, kernel

LOG_HEIGHT, ROW, COLUMN, LOG_FRONT1, LOG_BACK1, LOG_FRONT2, LOG_BACK2, SKEW, TAIL, DELAY, FRONTING = range(11)
"""`DELAY` is how much later the apex comes at full load, in front widths; `FRONTING` is the log of how much
wider the front is then."""
PARAMETERS = 11
FORM = slice(LOG_FRONT1, PARAMETERS)
"""The parameters that are learnt from lone peaks."""
FORM_PARAMETERS = PARAMETERS - LOG_FRONT1
LEAST_EXPONENT = -9.0
"""Beyond this the shape counts as zero. Lowering it costs time."""


@inner_kernel
def _add_slice(
    shape: np.ndarray, along: float, exponent1: float, line: np.ndarray, slopes: np.ndarray
) -> None:
    """`along` is the slice's distance from the apex row. `slopes` is (parameters, columns), or empty."""
    log_width1 = LOG_FRONT1 if along < 0 else LOG_BACK1
    width1 = math.exp(shape[log_width1])
    load = math.exp(exponent1)
    height = math.exp(shape[LOG_HEIGHT]) * load
    plain_front = math.exp(shape[LOG_FRONT2])
    front = plain_front * math.exp(shape[FRONTING] * (load - 1))
    back = math.exp(shape[LOG_BACK2])
    tail = shape[TAIL]
    lateness = plain_front * (load - 1)
    apex = shape[COLUMN] + shape[SKEW] * along + shape[DELAY] * lateness
    reach = exponent1 - LEAST_EXPONENT
    first = max(math.ceil(apex - front * math.sqrt(2 * reach)), 0)
    last = min(
        math.floor(apex + back * (reach * tail + math.sqrt((reach * tail) ** 2 + 2 * reach))), len(line) - 1
    )
    for column in range(first, last + 1):
        is_front = column < apex
        width = front if is_front else back
        z = (column - apex) / width
        stretch = 1.0 if is_front else 1 / (1 + tail * z)
        value = height * math.exp(-0.5 * z * z * stretch)
        line[column] += value
        if not slopes.size:
            continue
        by_z = -0.5 * value * z * stretch * (1 + stretch)
        by_apex = -by_z / width
        by_front = -by_z * z if is_front else 0.0
        by_exponent1 = value + load * (by_apex * shape[DELAY] * plain_front + by_front * shape[FRONTING])
        slopes[LOG_HEIGHT, column] = value
        slopes[ROW, column] = by_exponent1 * along / width1**2 - by_apex * shape[SKEW]
        slopes[COLUMN, column] = by_apex
        slopes[log_width1, column] = by_exponent1 * (along / width1) ** 2
        slopes[LOG_FRONT2, column] = by_front + by_apex * shape[DELAY] * lateness
        slopes[LOG_BACK2, column] = 0.0 if is_front else -by_z * z
        slopes[SKEW, column] = by_apex * along
        slopes[TAIL, column] = 0.0 if is_front else 0.5 * value * z**3 * stretch**2
        slopes[DELAY, column] = by_apex * lateness
        slopes[FRONTING, column] = by_front * (load - 1)


@inner_kernel
def add_shape(shape: np.ndarray, image: np.ndarray, slopes: np.ndarray) -> None:
    """Add a compound to an image, and write its derivatives to `slopes`, (rows, parameters, columns or 0)."""
    for row in range(len(image)):
        along = row - shape[ROW]
        exponent1 = -0.5 * (along / math.exp(shape[LOG_FRONT1 if along < 0 else LOG_BACK1])) ** 2
        if exponent1 > LEAST_EXPONENT:
            _add_slice(shape, along, exponent1, image[row], slopes[row])


@kernel
def drawn(shapes: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The sum of some shapes on a window."""
    image = np.zeros((rows, columns))
    no_slopes = np.zeros((rows, PARAMETERS, 0))
    for n in range(len(shapes)):
        add_shape(shapes[n], image, no_slopes)
    return image
