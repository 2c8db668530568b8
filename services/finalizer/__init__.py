"""What happens to a completed run: the verdict first, then deconvolution, both in worker processes."""
