"""Drawing the compounds of a design, and moving them under an injection's conditions."""

from dataclasses import dataclass

import numpy as np

from .design import Conditions, Design
from .fuel import RISE_PERIODS, layout

DEAD_TIME_PERIODS = 0.08
FIRST_MZ = 40


@dataclass(frozen=True)
class Mixture:
    """One value for each compound, and then for each hump of unresolved signal."""

    rt1_s: np.ndarray
    unwrapped_rt2_s: np.ndarray
    snr: np.ndarray
    """The height of the nominal envelope over the nominal noise."""
    sigma1_s: np.ndarray
    sigma2_s: np.ndarray
    tail_s: np.ndarray
    skew_s: np.ndarray
    spectra: np.ndarray
    """(compounds, channels), each row summing to 1."""


def draw_spectra(rng: np.random.Generator, count: int, design: Design) -> np.ndarray:
    """Sparse spectra that favour low masses, so that unrelated compounds share ions as in EI."""
    if design.detector == "fid":
        return np.ones((count, 1))
    reach = rng.uniform(0.15, 0.6, (count, 1)) * design.channels
    present = rng.random((count, design.channels)) < 0.5 * np.exp(-np.arange(design.channels) / reach)
    present[np.arange(count), rng.integers(0, design.channels, count)] = True
    spectra = present * rng.lognormal(0.0, 1.4, present.shape)
    return spectra / spectra.sum(axis=1, keepdims=True)


def _sigma2_s(design: Design, rt2_s: np.ndarray) -> np.ndarray:
    return design.sigma2_periods * (0.45 * design.period_s + 1.1 * rt2_s)


def _draw_fuel(design: Design, rng: np.random.Generator) -> Mixture:
    fuel, count, period_s = layout(design), design.compounds, design.period_s
    rt2_s, humps = fuel.rt2_s[:count], np.ones(len(fuel.hump_snr))
    snr, sigma2_s = (
        np.exp(rng.uniform(np.log(design.snr_range[0]), np.log(design.snr_range[1]), count)),
        _sigma2_s(design, rt2_s),
    )
    return Mixture(
        fuel.rt1_s,
        fuel.rt2_s,
        # Later bands are weaker, and their peaks wider.
        np.append(snr * 0.55 ** fuel.bands[:count], fuel.hump_snr),
        np.append(design.sigma1_periods * period_s * rng.uniform(0.8, 1.25, count), fuel.hump_sigma1_s),
        np.append(sigma2_s, fuel.hump_sigma2_s),
        np.append(design.tailing * sigma2_s * rng.uniform(0.6, 1.4, count), 0 * humps),
        np.append(
            -design.skew * (rt2_s - DEAD_TIME_PERIODS * period_s),
            humps * RISE_PERIODS * period_s**2 / design.duration_s,
        ),
        draw_spectra(rng, len(fuel.bands), design),
    )


def _draw(design: Design, rng: np.random.Generator) -> Mixture:
    if design.sample == "jet-fuel":
        return _draw_fuel(design, rng)
    count, period_s = design.compounds, design.period_s
    rt1_s = design.start_s + design.duration_s * rng.uniform(0.09, 0.95, count)
    wraps = rng.random(count) < design.wrapped
    rt2_s = period_s * np.where(wraps, rng.uniform(0.97, 1.2, count), rng.uniform(0.14, 0.95, count))
    sigma1_s = design.sigma1_periods * period_s * rng.uniform(0.8, 1.25, count)
    snr = np.exp(rng.uniform(np.log(design.snr_range[0]), np.log(design.snr_range[1]), count))

    guests = min(round(design.coeluting * count), max(count - 1, 0))
    if guests:
        hosts = rng.integers(guests, count, guests)
        distance, angle = rng.uniform(1, 3, guests), rng.uniform(0, 2 * np.pi, guests)
        rt1_s[:guests] = rt1_s[hosts] + distance * np.cos(angle) * sigma1_s[hosts]
        rt2_s[:guests] = rt2_s[hosts] + distance * np.sin(angle) * _sigma2_s(design, rt2_s[hosts])
        sigma1_s[:guests] = sigma1_s[hosts]
        snr[:guests] = snr[hosts] * np.exp(rng.uniform(-1.5, 1.5, guests))

    sigma2_s = _sigma2_s(design, rt2_s)
    tail_s = design.tailing * sigma2_s * rng.uniform(0.6, 1.4, count)
    skew_s = -design.skew * (rt2_s - DEAD_TIME_PERIODS * period_s)
    return Mixture(rt1_s, rt2_s, snr, sigma1_s, sigma2_s, tail_s, skew_s, draw_spectra(rng, count, design))


def injected_mixture(design: Design, conditions: Conditions) -> Mixture:
    """The design's compounds, in the design's order, as this injection elutes them."""
    rng = np.random.default_rng([design.seed, conditions.seed, 1])
    nominal, others = _draw(design, np.random.default_rng([design.seed, 0])), _draw(design, rng)
    exchanged = rng.random(len(nominal.snr)) < conditions.exchanged
    for name, values in vars(nominal).items():
        values[exchanged] = getattr(others, name)[exchanged]
    response = conditions.response * rng.lognormal(0.0, conditions.peak_scatter, len(nominal.snr))
    response[list(conditions.amounts)] *= list(conditions.amounts.values())
    return Mixture(
        rt1_s=nominal.rt1_s * conditions.stretch1 + conditions.shift1_s,
        unwrapped_rt2_s=nominal.unwrapped_rt2_s * conditions.stretch2 + conditions.shift2_s,
        snr=nominal.snr * response / conditions.width,
        sigma1_s=nominal.sigma1_s,
        sigma2_s=nominal.sigma2_s * conditions.width,
        tail_s=nominal.tail_s * conditions.tailing * conditions.width,
        skew_s=nominal.skew_s * conditions.stretch2,
        spectra=nominal.spectra,
    )
