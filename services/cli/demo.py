import logging
from pathlib import Path
from typing import Annotated

from typer import Option

from .output import start_logging


def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the results there. Default: a new folder.")
    ] = None,
    http: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Default 127.0.0.1:8350, or a free port.")
    ] = None,
    stay: Annotated[
        bool | None, Option("--stay/--exit", help="Keep serving after the sequence. Default: in a terminal.")
    ] = None,
) -> None:
    """Play a simulated sequence through the real feed and services."""
    import sys
    import tempfile

    from .demo_sequence import run_demo

    start_logging(logging.ERROR)
    folder = out or Path(tempfile.mkdtemp(prefix="gcxgc-demo-"))
    run_demo(folder, http, sys.stdout.isatty() if stay is None else stay)
