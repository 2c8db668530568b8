"""COW as Nielsen and Tomasi state it, with none of the product's short cuts."""

import numpy as np


def plain_cow(trace, reference, segment, slack, reach):
    last = len(reference) - 1
    nodes = [k * segment for k in range(last // segment)] + [last]
    axis, chains = np.arange(last + 1), {0: (0.0, [0])}
    for k in range(1, len(nodes)):
        target, longer = reference[nodes[k - 1] : nodes[k] + 1], {}
        target = (target - target.mean()) / (np.linalg.norm(target - target.mean()) or 1.0)
        for start, (score, path) in chains.items():
            for change in range(-slack, slack + 1):
                end = start + nodes[k] - nodes[k - 1] + change
                if abs(end - nodes[k]) > min(reach, slack * (len(nodes) - 1 - k)):
                    continue
                piece = np.interp(np.linspace(start, end, len(target)), axis, trace)
                piece -= piece.mean()
                total = score + piece @ target / (np.linalg.norm(piece) or 1.0)
                if end not in longer or total > longer[end][0]:
                    longer[end] = total, [*path, end]
        chains = longer
    return np.interp(np.interp(axis, nodes, chains[last][1]), axis, trace)


def drifting_runs(count, points, seed=0):
    """Noisy traces of one mixture whose peaks wander by up to about 1 % of the run."""
    rng, axis = np.random.default_rng(seed), np.arange(points)
    centres, heights = rng.uniform(0.05, 0.95, points // 50) * points, rng.lognormal(0, 0.8, points // 50)
    runs = []
    for _ in range(count):
        drift = rng.normal(0, 0.005 * points, 3) @ np.sin(np.outer((1, 2, 3), np.pi * centres / points)) / 2
        peaks = np.exp(-0.5 * ((axis[:, None] - centres - drift) / 4) ** 2)
        runs.append(peaks @ (heights * rng.normal(1, 0.05, len(heights))) + rng.normal(0, 0.01, points))
    return np.array(runs)
