"""One simulated injection: its scans and its truth."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from ..timing import Timing, wrap
from .background import Background
from .design import Conditions, Design
from .fuel import BANDS, layout
from .mixture import FIRST_MZ, injected_mixture
from .shapes import TAIL2_SIGMAS, distortion, draw_long_tails, long_tail, overloaded, tailing_gaussian

TRUTH_DTYPE = np.dtype(
    [(name, "<f8") for name in ("rt1_s", "rt2_s", "volume", "snr", "sigma1_s", "sigma2_s")]
    + [("compound", "<i8")]
)
FID_OFFSET = 400.0
"""The FID's standing current, in noise levels."""
MS_BACKGROUND_COUNTS = 25.0
VALUES_PER_CHUNK = 1 << 20
REACH_SIGMAS = 5.0
REACH_TAILS = 8.0
"""How many time constants of a long tail are drawn."""
APEX_GRID_SIGMAS = np.linspace(-1, 6, 351)


class SimulatedRun:
    """`truth` has a row, and `spectra` a spectrum, for each compound that elutes within the run.

    Its sigmas are those of the compound's Gaussian core, before tails and overload.
    """

    def __init__(self, design: Design, conditions: Conditions | None = None) -> None:
        self.design = design
        self.conditions = conditions = conditions or Conditions()
        self.timing = Timing(design.rate_hz, design.period_s * conditions.period, design.start_s)
        self.scan_count = round(design.duration_s * conditions.length * design.rate_hz)
        self.channels = None if design.detector == "fid" else FIRST_MZ + np.arange(float(design.channels))
        self._noise = design.noise if self.channels is None else np.sqrt(MS_BACKGROUND_COUNTS)
        self._mixture = mixture = injected_mixture(design, conditions)
        self._background = Background(design, conditions)
        self._tails = draw_long_tails(design, len(mixture.snr))
        # Adsorption takes its own time as a peak widens, but `long_tail` needs one of a sigma or more.
        widening = min(conditions.width, TAIL2_SIGMAS[0])
        self._long_tail2_s = self._tails.second_sigmas * mixture.sigma2_s / widening

        z = np.linspace(-1, 3, 801)
        shapes = tailing_gaussian(z, (mixture.tail_s / mixture.sigma2_s)[:, None])
        self._apex_sigmas, self._apex_density = z[shapes.argmax(axis=1)], shapes.max(axis=1)
        # Tailing spreads a compound without changing its volume.
        self._area = mixture.snr * self._noise * np.sqrt(2 * np.pi) * mixture.sigma2_s
        self.truth = self._truth()
        self.spectra = mixture.spectra[self.truth["compound"]]

    def _slices(self, compound: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each slice: the start of its modulation, its apex after that at a low load, and its area."""
        mixture, period_s = self._mixture, self.timing.period_s
        centre, sigma = mixture.rt1_s[compound] / period_s, mixture.sigma1_s[compound] / period_s
        held, tail = self._tails.share[compound], self._tails.first_sigmas[compound]
        last = centre + REACH_SIGMAS * sigma + REACH_TAILS * tail * sigma
        modulations = np.arange(np.floor(centre - REACH_SIGMAS * sigma), last + 1)
        apex_s = mixture.unwrapped_rt2_s[compound] + mixture.skew_s[compound] * (modulations - centre)
        z = (modulations - centre) / sigma
        envelope = np.exp(-0.5 * z**2)
        if held:
            envelope = (1 - held) * envelope + held * np.sqrt(2 * np.pi) * long_tail(z, tail)
        return modulations * period_s, apex_s, self._area[compound] * envelope

    def _shapes(self, compound: int, z: np.ndarray, areas: np.ndarray) -> np.ndarray:
        """A row of area 1 for each slice, at `z` sigmas from its centre."""
        sigma_s = self._mixture.sigma2_s[compound]
        tail = self._mixture.tail_s[compound] / sigma_s
        held = self._tails.share[compound]
        shapes = np.zeros((len(areas), z.shape[-1]))
        core = slice(None)
        if held:
            shapes += held * long_tail(z, self._long_tail2_s[compound] / sigma_s)
            core = slice(np.searchsorted(np.atleast_2d(z)[0], 7 + 12 * tail) + 1)
        if self.design.overload and compound < self.design.compounds:
            snr = areas[:, None] / (self._noise * np.sqrt(2 * np.pi) * sigma_s)
            shapes[:, core] += (1 - held) * overloaded(
                z[..., core], tail, distortion(snr, self.design.overload)
            )
        else:
            shapes[:, core] += (1 - held) * tailing_gaussian(z[..., core], tail)
        return shapes

    def _apexes(self, compound: int, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each slice: the seconds by which load and long tail delay its apex, and its height."""
        sigma_s = self._mixture.sigma2_s[compound]
        if not (self.design.overload or self._tails.share[compound]):
            return np.zeros(len(areas)), areas * self._apex_density[compound] / sigma_s
        shapes = self._shapes(compound, APEX_GRID_SIGMAS, areas)
        delay = APEX_GRID_SIGMAS[shapes.argmax(axis=1)] - self._apex_sigmas[compound]
        return delay * sigma_s, areas * shapes.max(axis=1) / sigma_s

    def _truth(self) -> np.ndarray:
        mixture, rows = self._mixture, []
        for compound in np.flatnonzero(mixture.snr[: self.design.compounds] > 0).tolist():
            starts_s, apex_s, areas = self._slices(compound)
            delays_s, heights = self._apexes(compound, areas)
            rt1_s = np.average(starts_s, weights=areas)
            place = rt1_s, np.average(apex_s, weights=areas) + np.interp(rt1_s, starts_s, delays_s)
            if self.timing.start_s <= sum(place) < self.timing.time_s(self.scan_count):
                snr = heights.max() / self._noise_at(sum(place))
                widths = mixture.sigma1_s[compound], mixture.sigma2_s[compound]
                rows.append((*place, areas.sum(), snr, *widths, compound))
        truth = np.array(rows, TRUTH_DTYPE)
        truth["rt1_s"], truth["rt2_s"] = wrap(truth["rt1_s"], truth["rt2_s"], self.timing.period_s)
        return truth

    def group_volumes(self) -> dict[str, float]:
        """A jet fuel's truth by hydrocarbon type, unresolved signal included."""
        if self.design.sample != "jet-fuel":
            return {}
        volumes, end_s = np.zeros(len(BANDS)), self.timing.time_s(self.scan_count)
        for compound, band in enumerate(layout(self.design).bands):
            starts_s, apex_s, areas = self._slices(compound)
            volumes[band] += areas[
                (starts_s + apex_s >= self.timing.start_s) & (starts_s + apex_s < end_s)
            ].sum()
        return dict(zip(BANDS, volumes.tolist(), strict=True))

    def _noise_at(self, time_s: float) -> float:
        """Counting noise grows with the background."""
        variance = (self._noise * self.conditions.noise) ** 2
        if self.channels is not None:
            variance += self._noise * self._background.profiles(np.array([time_s])).sum()
        return float(np.sqrt(variance))

    def _add_compounds(self, signal: np.ndarray, time_s: np.ndarray) -> None:
        mixture, timing = self._mixture, self.timing
        arrival_s = mixture.rt1_s + mixture.unwrapped_rt2_s
        reach_s = REACH_SIGMAS * mixture.sigma1_s + 3 * timing.period_s
        reach_s += REACH_TAILS * (self._tails.first_sigmas * mixture.sigma1_s + self._long_tail2_s)
        near = (arrival_s + reach_s > time_s[0]) & (arrival_s - reach_s < time_s[-1]) & (mixture.snr > 0)
        for compound in np.flatnonzero(near).tolist():
            starts_s, apex_s, areas = self._slices(compound)
            sigma_s, tail_s = mixture.sigma2_s[compound], mixture.tail_s[compound]
            centres_s = starts_s + apex_s - self._apex_sigmas[compound] * sigma_s
            length_s = 12 * sigma_s + 12 * tail_s + REACH_TAILS * self._long_tail2_s[compound]
            window = np.arange(int(length_s * timing.rate_hz) + 2)
            scans = np.floor((centres_s - 6 * sigma_s - time_s[0]) * timing.rate_hz)[:, None] + window
            z = (time_s[0] + scans / timing.rate_hz - centres_s[:, None]) / sigma_s
            profile = areas[:, None] / sigma_s * self._shapes(compound, z, areas)
            for first, values in zip(scans[:, 0].astype(int).tolist(), profile, strict=True):
                begin, end = max(first, 0), min(first + len(values), len(signal))
                if begin < end:
                    signal[begin:end] += values[begin - first : end - first, None] * mixture.spectra[compound]

    def chunks(self) -> Iterator[np.ndarray]:
        """The scans, as (count, channels) arrays; the same each time."""
        design, conditions = self.design, self.conditions
        rng = np.random.default_rng([design.seed, conditions.seed, 3])
        spike_scans = rng.integers(0, max(self.scan_count, 1), design.spikes)
        spike_heights = self._noise * np.exp(rng.uniform(np.log(20), np.log(1000), design.spikes))
        memory = rng.normal(size=1) * design.colour
        step = VALUES_PER_CHUNK // self._mixture.spectra.shape[1]
        for first in range(0, self.scan_count, step):
            scans = np.arange(first, min(first + step, self.scan_count))
            time_s = design.start_s + scans / design.rate_hz
            signal = self._noise * self._background.profiles(time_s) @ self._background.spectra
            self._add_compounds(signal, time_s)
            here = (spike_scans >= first) & (spike_scans <= scans[-1])
            signal[spike_scans[here] - first, 0] += spike_heights[here]
            if self.channels is None:
                gain = np.sqrt(1 - design.colour**2)
                noise, memory = lfilter([gain], [1, -design.colour], rng.normal(size=len(scans)), zi=memory)
                signal[:, 0] += self._noise * (FID_OFFSET + conditions.noise * noise)
            else:
                standing = MS_BACKGROUND_COUNTS * conditions.noise**2 * self._background.spectra[0]
                signal = rng.poisson(signal + standing).astype(np.float32)
            yield self._recorded(signal, scans / (design.duration_s * design.rate_hz))

    def _recorded(self, signal: np.ndarray, progress: np.ndarray) -> np.ndarray:
        """What a faulty detector makes of the signal."""
        ceiling, dropout = self.conditions.ceiling, self.conditions.dropout
        if ceiling is not None:
            limit = self._noise * (ceiling + (FID_OFFSET if self.channels is None else 0.0))
            signal *= limit / np.maximum(signal.sum(axis=1, keepdims=True), limit)
        if dropout is not None:
            signal[(progress >= dropout[0]) & (progress < dropout[1])] = 0
        return signal

    def scans(self) -> np.ndarray:
        """The whole run at once: (scans,) for FID, (scans, channels) for MS."""
        signal = np.concatenate(list(self.chunks()))
        return signal[:, 0] if self.channels is None else signal
