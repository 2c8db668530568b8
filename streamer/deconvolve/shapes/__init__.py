"""Deconvolution of a single channel, by fitting the shapes that the run's own lone peaks have."""
