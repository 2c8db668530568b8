import numpy as np
import pytest
from deconvolve.distorted import TIMING, distorted_run
from scipy.stats import exponnorm
from shared_data import scorer

from streamer.deconvolve.run import deconvolve
from streamer.deconvolve.settings import DeconvolveSettings
from streamer.deconvolve.shape import drawn, fit_shapes, tailing_gaussian
from streamer.live.recorder import record
from streamer.live.settings import SignalSettings
from streamer.simulate import Design, SimulatedRun


@pytest.mark.parametrize("tail", [0.1, 0.8, 4.0])
@pytest.mark.parametrize("offset", [-4.0, 0.3, 7.0])
def test_density_and_derivatives_agree_with_scipy(offset, tail):
    def density(mean, log_sigma, tail):
        sigma = np.exp(log_sigma)
        return exponnorm.pdf(offset, tail, mean - tail * sigma, sigma)

    at = np.array([0.0, np.log(2.0), tail])
    slopes = [(density(*at + step) - density(*at - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert tailing_gaussian(offset, 2.0, tail) == pytest.approx([density(*at), *slopes], abs=1e-7)


def test_two_overlapped_shapes_are_recovered_from_a_rough_start():
    truth = np.array([[9, 6.2, 30, -0.2, 1.1, 0.3, 0.8, -1.5], [8, 7.1, 37, -0.2, 1.1, 0.3, 0.8, -1.5]])
    image = drawn(truth, (14, 80))
    start = truth + np.array([0.4, 0.3, -1.5, 0.1, 0.1, 0.1, -0.2, 0.5])
    priors = np.stack([start, np.ones_like(start)], axis=1)
    fitted, _, _ = fit_shapes(start, priors, image, np.full(image.shape, 100.0), 50)
    assert fitted == pytest.approx(truth, abs=0.03)


def compounds(folder, signal, timing):
    chromatogram = record(folder, [signal[:, None]], timing, None, SignalSettings())
    return deconvolve(chromatogram, None, DeconvolveSettings()).table


def test_close_tailing_pairs_are_parted(tmp_path):
    run = SimulatedRun(Design(seed=202, compounds=300, coeluting=0.3, tailing=1.2, rate_hz=50.08).ideal())
    scores = scorer("score_peaks").score(compounds(tmp_path, run.scans(), run.timing), run.truth, 6.0)
    assert scores["overlap_within_10_percent"] >= 0.75
    assert scores["precision"] >= 0.95


@pytest.mark.parametrize("kind", ["uneven widths", "slight wings", "slight fronting"])
def test_lone_peaks_of_another_shape_stay_whole(tmp_path, kind):
    assert len(compounds(tmp_path, distorted_run(kind, count=60), TIMING)) == 60
