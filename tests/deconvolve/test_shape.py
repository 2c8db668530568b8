import numpy as np
import pytest
from scipy.stats import exponnorm

from streamer.deconvolve.shape import drawn, fit_shapes, tailing_gaussian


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
