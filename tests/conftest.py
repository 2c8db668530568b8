import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")


def pytest_sessionstart(session):
    """Compile once, before the test processes and the services that they start would each do so."""
    if not hasattr(session.config, "workerinput"):
        from streamer.align.aligner import compile_kernels as compile_matching
        from streamer.deconvolve.run import compile_kernels as compile_deconvolution
        from streamer.live.pipeline import compile_kernels

        compile_kernels()
        compile_matching()
        compile_deconvolution(spectra=True)
