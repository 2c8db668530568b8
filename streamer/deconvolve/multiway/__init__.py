"""Models of a region with spectra: an image and a spectrum for each factor."""
