"""Runs and windows with known compounds, for the tests and benchmarks of the multiway models."""

import numpy as np
from shared_data import shared

from streamer.deconvolve.multiway.resolve import fit_window, on_all_channels
from streamer.deconvolve.multiway.window import Shape, Window
from streamer.deconvolve.settings import DeconvolveSettings
from streamer.live.pipeline import corrected_rows
from streamer.live.recorder import record
from streamer.live.settings import SignalSettings
from streamer.simulate import Design, SimulatedRun

OSD_BEST_SCANS = np.array([0.965, 0.971, 0.869, 0.982, 0.974])


def unit(rows):
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def fitted_spectra(cube, shape, **settings):
    window = Window(cube, shape)
    name, factors = fit_window(window, DeconvolveSettings(**settings), 20)
    return name, on_all_channels(window, factors).spectra[1:]


def osd_cosines(**settings):
    """For each reference spectrum of osd.npz, the cosine of the nearest factor; and both ranks."""
    data = np.load(shared("data/multiway/osd.npz"))
    compared = (data["mz"] >= 85) & ~np.isin(data["mz"], [147, 148, 149])
    cosines, ranks = [], []
    for name, references in (("gcms1", data["ref_spectra"][:3]), ("gcms2", data["ref_spectra"][3:])):
        _, spectra = fitted_spectra(data[name][None], Shape(1.0, 4.0, 0.0, 0.04), **settings)
        cosines += list((unit(references[:, compared]) @ unit(spectra[:, compared]).T).max(axis=1))
        ranks.append(len(spectra))
    return np.array(cosines), ranks


def absorbance_run(seed, compounds=40, duration_s=400):
    """A simulated diode-array run: broad, similar bands, a drifting baseline and normal noise."""
    design = Design(
        seed=seed, period_s=4, rate_hz=60, duration_s=duration_s, compounds=compounds, coeluting=0.4,
        snr_range=(60, 2000), detector="ms", channels=100,
    ).ideal()  # fmt: skip
    run, rng, nm = SimulatedRun(design), np.random.default_rng(seed), np.arange(200.0, 400, 2)
    centres, widths = rng.uniform(220, 330, (compounds, 2, 1)), rng.uniform(12, 30, (compounds, 2, 1))
    bands = rng.uniform(0.2, 0.8, (compounds, 2, 1)) * np.exp(-0.5 * ((nm - centres) / widths) ** 2)
    spectra = np.exp(-(nm - 200) / 25) + bands.sum(axis=1)
    run._mixture.spectra[:] = spectra / spectra.sum(axis=1, keepdims=True)
    time_s, scans = np.arange(run.scan_count) / design.rate_hz, np.zeros((run.scan_count, len(nm)))
    run._add_compounds(scans, time_s)
    scans += np.outer(5 + time_s / 40, np.exp(-(nm - 200) / 40)) + rng.normal(0, 0.5, scans.shape)
    run.truth["volume"] *= 1e-4
    run.spectra, run.channels = run._mixture.spectra[run.truth["compound"]], nm
    return run, (1e-4 * scans).astype(np.float32)


def recorded(folder, scans, timing, channels):
    """The first two arguments of `deconvolve`."""
    chromatogram = record(folder, [scans], timing, channels, SignalSettings())
    return chromatogram, lambda: corrected_rows([scans], timing, scans.shape[1], SignalSettings())
