"""Runs and windows with known compounds, for the tests and benchmarks of the multiway models."""

import tempfile
from pathlib import Path

import numpy as np
from shared_data import scorer, shared

from streamer.deconvolve.multiway.resolve import fit_window, on_all_channels
from streamer.deconvolve.multiway.window import Shape, Window
from streamer.deconvolve.purity import Purity
from streamer.deconvolve.run import deconvolve
from streamer.deconvolve.settings import DeconvolveSettings
from streamer.formats import open_run
from streamer.live.pipeline import corrected_rows
from streamer.live.recorder import record
from streamer.live.settings import SignalSettings
from streamer.simulate import Design, SimulatedRun
from streamer.timing import Timing

MS_PAIR_PERIODS_S = {"reference": 8.071653, "target": 8.071795}
OSD_BEST_SCANS = np.array([0.965, 0.971, 0.869, 0.982, 0.974])


def unit(rows):
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def fitted_spectra(cube, shape, **settings):
    window = Window(cube, shape)
    name, factors = fit_window(window, DeconvolveSettings(**settings))
    return name, on_all_channels(window, factors).spectra[1:]


def osd_cosines(**settings):
    """For each reference spectrum of osd.npz, the cosine of the nearest factor; and both ranks."""
    data = np.load(shared("data/multiway/osd.npz"))
    compared = (data["mz"] >= 85) & ~np.isin(data["mz"], [147, 148, 149])
    cosines, ranks = [], []
    for name, references in (("gcms1", data["ref_spectra"][:3]), ("gcms2", data["ref_spectra"][3:])):
        _, spectra = fitted_spectra(data[name][None], Shape(1.0, 4.0, 0.0, Purity(0.02)), **settings)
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


def read(name, period_s):
    reader = open_run(shared(f"data/{name}"))
    info = reader.info
    return np.concatenate(list(reader.chunks())), Timing(info.rate_hz, period_s, info.start_s), info.channels


def coeluting():
    scans, timing, channels = read("made/coeluting.cdf", 3.0)
    tools = scorer("score_compounds")
    spectra = tools.read_msp(shared("data/made/coeluting.truth.msp"))[:, np.rint(channels).astype(int)]
    return scans, timing, channels, tools.read(shared("data/made/coeluting.truth.csv")), spectra


class RealRun:
    """One run of ms_pair, and what the shared tools measure on it."""

    def __init__(self, name, **settings):
        path = f"real/ms_pair/Test_{name}_chromatogram.cdf"
        self.scans, self.timing, self.channels = read(path, MS_PAIR_PERIODS_S[name])
        self.time_s = self.timing.start_s + np.arange(len(self.scans)) / self.timing.rate_hz
        self.settings = DeconvolveSettings(**settings)
        self.peaks, self.compounds = self.processed(self.scans)

    def processed(self, scans):
        with tempfile.TemporaryDirectory() as folder:
            inputs = recorded(Path(folder), scans.astype(np.float32), self.timing, self.channels)
            return inputs[0].peaks, deconvolve(*inputs, self.settings)

    def lone_ratios(self):
        """For each of graft.py's lone peaks, the volume of its compound over its own."""
        period_s = self.timing.period_s
        lone = np.array(
            [each[0] for each in scorer("graft").lone_peaks(self.time_s, self.scans, period_s, self.peaks)]
        )
        places = np.rec.fromarrays(
            [lone["rt1_s"], lone["rt2_s"], lone["width2_s"] / 2.355], names="rt1_s,rt2_s,sigma2_s"
        )
        found = scorer("score_peaks").pair(places, self.compounds.table, period_s)
        return np.where(found >= 0, self.compounds.table["volume"][found] / lone["volume"], 0)

    def grafted(self, seed):
        """For each host and graft, whether it meets each test."""
        graft = scorer("graft")
        scans, pairs = graft.graft(self.time_s, self.scans, self.timing.period_s, self.peaks, seed)
        compounds = self.processed(scans)[1]
        found, error = graft.errors(compounds.table, pairs, self.timing.period_s)
        rows = compounds.table[found]
        is_found = found >= 0
        tests = {
            "parted": is_found.reshape(-1, 2).all(axis=1).repeat(2),
            "within_10_percent": error < 0.1,
            "spectrum": is_found & ((unit(compounds.spectra[found]) * pairs.spectra).sum(axis=1) >= 0.95),
            "good": is_found & (rows["quality"] == "good"),
            "within_2_sd": is_found & (abs(rows["volume"] - pairs.truth["volume"]) < 2 * rows["volume_sd"]),
        }
        return np.rec.fromarrays(list(tests.values()), names=list(tests))

    def repeatability(self, count=6):
        """The noise is shared among the channels, so that their sum gets what repeat.py asks for."""
        repeat = scorer("repeat")
        noise = np.quantile(self.peaks["height"] / self.peaks["snr"], 0.25) / np.sqrt(len(self.channels))
        others = []
        for copy, delay_s in repeat.copies(self.scans, self.timing.rate_hz, noise, 0, count):
            others.append(self.processed(copy)[1].table)
            others[-1]["rt2_s"] -= delay_s
        return repeat.score(self.compounds.table, others, self.timing.period_s)
