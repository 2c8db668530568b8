"""Two-step peak detection, one modulation at a time: which slices are apexes, and which apexes are peaks."""

import math
from typing import Any

import numpy as np

from ..jit import inner_kernel
from .measure import Ground, Outline, ground_under, measure
from .ridges import (
    ELUTING,
    HEIGHT,
    IS_MAXIMUM,
    POSITION,
    RETURNED,
    VALLEY,
    past_of,
    ridge_dip,
    runs_through,
    steep_slant,
    walk,
)
from .scene import MAX_REACH, Scene, learn_slant, learn_widths
from .slices import descend, flank_sigma, least_dip, noise_gain, smooth, summit
from .streaks import adopt, follow_streaks
from .tape import at, between, nearest

REJECTED, WAITING, ACCEPTED = range(3)
FAINT_RIDGE_SNR = 3.0
"""A ridge below this dips into the noise, so it cannot show that it lasts."""
TEACHING_SNR = 15.0
"""Peaks above this teach the detector the run's widths and skew."""


@inner_kernel
def stands_out(scene: Scene, peak: Outline) -> tuple[bool, Ground]:
    """Whether an apex rises far enough above what lies beneath it, and what that is."""
    now, ridge = scene.now[0], scene.ridge
    top, persistent = ridge[HEIGHT, MAX_REACH], False
    low, high = min(peak.before.low, peak.after.low), max(peak.before.low, peak.after.low)
    has_returned = peak.before.ending == RETURNED and peak.after.ending == RETURNED and low < 1.5 * peak.noise
    if not has_returned or top < (now.min_snr + FAINT_RIDGE_SNR) * peak.noise:
        # A streak that is not being followed, a hump, or ripple: judge by how it varies.
        first = MAX_REACH - peak.before.rows
        step = (ridge[POSITION, MAX_REACH] - ridge[POSITION, first]) / peak.before.rows
        past = past_of(scene, ridge[POSITION, first], step, peak.sigma)
        persistent = past.floor > peak.noise and past.floor > 0.4 * low and past.typical < 3 * past.floor
        if top - min(past.typical, FAINT_RIDGE_SNR * peak.noise) < 0.85 * now.min_snr * peak.noise:
            return False, Ground(0.0, 0.0)
        if persistent:
            beneath = min(past.typical, high + 2 * peak.noise)
            if top - max(beneath, high) < now.min_snr * max(peak.noise, min(past.roughness, 0.15 * beneath)):
                return False, Ground(0.0, 0.0)
    for side in (peak.before, peak.after):
        if side.ending != VALLEY and side.ending != RETURNED:
            if top - side.low < max(now.min_snr * peak.noise, 0.15 * top):
                return False, Ground(0.0, 0.0)
    margin = 0.4 * (top - high)
    if runs_through(
        scene, ridge[POSITION, MAX_REACH], max(peak.before.rows, 2), peak.after.rows, peak.sigma, margin
    ):
        return False, Ground(0.0, 0.0)
    ground = ground_under(scene, peak, persistent)
    return top - max(ground.level, 0.0) > 0.85 * now.min_snr * peak.noise, ground


@inner_kernel
def is_breakthrough(scene: Scene, found: Any) -> bool:
    """Whether it is a wiggle on solvent that floods one whole modulation."""
    if found.sigma1 > 0.5 or found.hump > 0.5 * found.height:
        return False
    level, flooded = 0.2 * between(scene.net, found.apex), 0
    for part in range(-8, 9):
        flooded += between(scene.net, found.apex + part * scene.stride / 24) > level
    return flooded > 10


@inner_kernel
def is_plausible(scene: Scene, found: Any) -> bool:
    """Too narrow is a spike; too wide is the baseline moving."""
    now = scene.now[0]
    snr = found.height / now.noise
    if not (found.area > 0 and snr >= now.min_snr and found.sigma2 < scene.stride / 10):
        return False
    if found.sigma1 < 0.35 and found.sigma2 < max(0.4 * now.sigma2, 0.7):
        return False
    if is_breakthrough(scene, found):
        return False
    room = 3 + snr / 10
    return found.sigma2 < room * now.sigma2 and found.sigma1 < room * now.sigma1


@inner_kernel
def examine(scene: Scene, raw: np.ndarray, scan: int, found: Any) -> int:
    """Decide whether a slice is the apex of a peak, and if so measure the peak into `found`."""
    now, net, ridge = scene.now[0], scene.net, scene.ridge
    noise = math.hypot(now.noise, at(scene.doubt, scan))
    position, top = summit(net, scan)
    if not top > 0.85 * now.min_snr * noise > 0:
        return REJECTED
    gain = noise_gain(scene.corrected, scan, top, now.sigma2, noise)
    dip = least_dip(top, noise, gain)
    limit = int(scene.stride / 2)
    front = descend(net, scan, -1, min(limit, scan), noise, gain)
    back = descend(net, scan, 1, min(limit, now.known - 1 - scan), noise, gain)
    if top - max(front.low, back.low) < dip:
        return REJECTED
    sigma_front, sigma_back = flank_sigma(net, scan, -1, front), flank_sigma(net, scan, 1, back)
    sigma = 0.5 * (sigma_front + sigma_back)
    if front.in_valley != back.in_valley:
        sigma = max(sigma, sigma_back if front.in_valley else sigma_front)

    ridge[POSITION, MAX_REACH], ridge[HEIGHT, MAX_REACH], ridge[IS_MAXIMUM, MAX_REACH] = position, top, True
    dip = ridge_dip(top, noise, gain)
    before = walk(scene, -1, sigma, noise, gain)
    if top - before.low < dip:
        return REJECTED
    after = walk(scene, 1, sigma, noise, gain)
    if after.ending == ELUTING:
        return WAITING
    if top - after.low < dip:
        return REJECTED

    peak = Outline(scan, sigma, front, back, before, after, noise, gain)
    is_peak, ground = stands_out(scene, peak)
    if not is_peak:
        return REJECTED
    measure(scene, raw, peak, ground, found)
    if found.height > TEACHING_SNR * noise and found.area > 0 and not found.flags:
        slant = found.skew / sigma if found.sigma1 >= 0.35 else steep_slant(scene, scan, sigma)
        if not math.isnan(slant):
            learn_widths(scene, found.sigma2, found.sigma1)
            learn_slant(scene, slant)
    return ACCEPTED if is_plausible(scene, found) else REJECTED


@inner_kernel
def collect_apexes(scene: Scene, end: int) -> None:
    """Queue the maxima that top their neighbours in the modulations either side, and adopt new streaks."""
    now, net = scene.now[0], scene.net
    step = scene.stride + now.slant * now.sigma2
    least = 3 * now.noise
    for scan in range(max(now.searched, 1), end):
        top = at(net, scan)
        if top > least and top > at(net, scan - 1) and top >= at(net, scan + 1):
            if adopt(scene, scan):
                continue
            earlier = between(net, scan - step) if scan >= step else 0.0
            if (
                summit(net, scan)[1] > earlier
                and top > 0.8 * now.min_snr * now.noise
                and now.pending < scene.pending.size
            ):
                scene.pending[now.pending] = scan
                now.pending += 1
    now.searched = max(now.searched, end)


@inner_kernel
def drop_own_slices(scene: Scene, found: Any, first_index: int) -> None:
    """Where slices tie, as when they are clipped, several pass for the apex. The first has made the peak."""
    for index in range(first_index, scene.now[0].pending):
        row = nearest((scene.pending[index] - found.apex) / scene.stride)
        if 0 < row < found.rows_after:
            if abs(scene.pending[index] - scene.ridge[POSITION, MAX_REACH + row]) < 1.2 * found.sigma2:
                scene.pending[index] = -1


@inner_kernel
def settle_pending(scene: Scene, raw: np.ndarray, found: np.ndarray) -> None:
    now, net = scene.now[0], scene.net
    step = scene.stride + now.slant * now.sigma2
    kept = 0
    for index in range(now.pending):
        scan = scene.pending[index]
        if scan < 0 or (scan + step + 1 < now.known and between(net, scan + step) > summit(net, scan)[1]):
            continue
        # No peak is over this soon, so spare the walk.
        too_soon = scan + 2 * scene.stride > now.known and not now.ended
        outcome = (
            WAITING if too_soon or now.found == found.size else examine(scene, raw, scan, found[now.found])
        )
        if outcome == ACCEPTED:
            drop_own_slices(scene, found[now.found], index + 1)
            now.found += 1
        elif outcome == WAITING:
            scene.pending[kept] = scan
            kept += 1
    now.pending = kept


@inner_kernel
def advance_detection(
    scene: Scene, raw: np.ndarray, corrected_end: int, noise: float, ended: bool, found: np.ndarray
) -> None:
    """Take in the corrected signal up to a scan, and add the peaks that are now complete to `found`."""
    now = scene.now[0]
    now.noise, now.ended = noise, ended
    # Each step needs a little of what follows, so each trails the one before.
    margin = 0 if ended else int(scene.stride / 16) + 2
    if corrected_end - margin <= now.smoothed:
        return
    smooth(scene, corrected_end - margin, corrected_end)
    follow_streaks(scene, now.smoothed - 2 * margin)
    now.known = now.smoothed - 3 * margin
    collect_apexes(scene, now.known - 1)
    settle_pending(scene, raw, found)
