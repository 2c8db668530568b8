"""The dynamic programme of correlation optimised warping.

Stretching a piece of the trace is linear, so it is done to the reference's segment instead, transposed.
The correlations at all of a node's positions are then one sliding product.
"""

import numpy as np

from ..jit import inner_kernel, kernel


@inner_kernel
def _add_moments(sums: np.ndarray, squares: np.ndarray, trace: np.ndarray, offset: int, part: float) -> None:
    left, right = trace[offset:], trace[offset + 1 :]
    for start in range(len(sums)):
        # Measured from the piece's first point, so that a high baseline costs no precision.
        value = left[start] - trace[start] + part * (right[start] - left[start])
        sums[start] += value
        squares[start] += value * value


@kernel
def _inverse_norms(trace: np.ndarray, size: int, slack: int, quiet: float, first: int) -> np.ndarray:
    """(lengths, starts from `first`): 1 / norm of each piece, stretched to `size` steps and centred."""
    inverse = np.zeros((2 * slack + 1, len(trace)))
    for choice in range(2 * slack + 1):
        length = size - slack + choice
        count = max(len(trace) - length - first, 0)
        sums, squares = np.zeros(count), np.zeros(count)
        for point in range(1, size + 1):
            offset = min(point * length // size, length - 1)
            _add_moments(sums, squares, trace[first:], offset, point * length / size - offset)
        row = inverse[choice, first:]
        for start in range(count):
            energy = squares[start] - sums[start] ** 2 / (size + 1) + quiet**2 * size
            row[start] = 1 / np.sqrt(energy) if energy > 1e-24 else 0.0
    return inverse


@inner_kernel
def _standardise(out: np.ndarray, segment: np.ndarray, quiet: float) -> None:
    mean, energy = 0.0, quiet**2 * (len(segment) - 1)
    for value in segment:
        mean += (value - segment[0]) / len(segment)
    for point in range(len(segment)):
        out[point] = segment[point] - segment[0] - mean
        energy += out[point] ** 2
    scale = 1 / np.sqrt(energy) if energy > 1e-24 else 0.0
    for point in range(len(segment)):
        out[point] *= scale


@inner_kernel
def _spread(weights: np.ndarray, segment: np.ndarray, length: int) -> None:
    """The transpose of stretching `length` steps to the segment's."""
    for point in range(len(weights)):
        weights[point] = 0.0
    ratio = length / (len(segment) - 1)
    for point in range(len(segment)):
        offset = min(int(point * ratio), length - 1)
        part = point * ratio - offset
        weights[offset] += (1 - part) * segment[point]
        weights[offset + 1] += part * segment[point]


@inner_kernel
def _slide(products: np.ndarray, trace: np.ndarray, weights: np.ndarray) -> None:
    """Four weights a sweep, which saves most of the traffic to `products`."""
    for start in range(len(products)):
        products[start] = 0.0
    fours = len(weights) // 4 * 4
    for k in range(0, fours, 4):
        a, b, c, d, piece = weights[k], weights[k + 1], weights[k + 2], weights[k + 3], trace[k:]
        for i in range(len(products)):
            products[i] += a * piece[i] + b * piece[i + 1] + c * piece[i + 2] + d * piece[i + 3]
    for k in range(fours, len(weights)):
        a, piece = weights[k], trace[k:]
        for i in range(len(products)):
            products[i] += a * piece[i]


@inner_kernel
def _relax(
    best: np.ndarray,
    lengths: np.ndarray,
    so_far: np.ndarray,
    products: np.ndarray,
    inverse: np.ndarray,
    length: int,
    cost: float,
) -> None:
    for i in range(len(products)):
        score, old = so_far[i] + products[i] * inverse[i] - cost, best[i]
        lengths[i] = length if score > old else lengths[i]
        best[i] = max(old, score)


@kernel
def best_path(
    trace: np.ndarray,
    reference: np.ndarray,
    nodes: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    slack: int,
    quiet: float,
    stiffness: float,
) -> np.ndarray:
    """The place in the trace, from `low` to `high`, of each of the reference's nodes.

    It maximises the segments' summed correlation. Signal below `quiet` counts for little, and a change
    of length costs `stiffness` times its square.
    """
    width = (high - low).max() + 1
    scores, lengths = np.full((len(nodes), width), -1e30), np.zeros((len(nodes), width), np.int64)
    for i in range(high[0] - low[0] + 1):
        scores[0, i] = -stiffness * abs(i - (high[0] - low[0]) / 2) / width
    longest = np.diff(nodes).max() + slack + 1
    products, weights, segment = np.zeros(width), np.zeros(longest), np.zeros(longest)
    size, inverse = 0, np.zeros((0, 0))
    for node in range(len(nodes) - 1):
        if size != nodes[node + 1] - nodes[node]:
            size = nodes[node + 1] - nodes[node]
            inverse = _inverse_norms(trace, size, slack, quiet, low[node])
        _standardise(segment, reference[nodes[node] : nodes[node + 1] + 1], quiet)
        for length in range(size - slack, size + slack + 1):
            first, last = max(low[node], low[node + 1] - length), min(high[node], high[node + 1] - length)
            if first > last:
                continue
            found, end = products[: last + 1 - first], first + length - low[node + 1]
            _spread(weights[: length + 1], segment[: size + 1], length)
            _slide(found, trace[first:], weights[: length + 1])
            so_far, norms = scores[node, first - low[node] :], inverse[length - size + slack, first:]
            cost = stiffness * (length - size) ** 2
            _relax(scores[node + 1, end:], lengths[node + 1, end:], so_far, found, norms, length, cost)
    path = low.copy()
    path[-1] += scores[-1].argmax()
    for node in range(len(nodes) - 1, 0, -1):
        path[node - 1] = path[node] - lengths[node, path[node] - low[node]]
    return path
