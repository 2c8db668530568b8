"""A processing method: every stage's settings, as in a method file."""

from .align.settings import AlignSettings
from .deconvolve.settings import DeconvolveSettings
from .live.settings import SignalSettings
from .qc.settings import QcSettings
from .quantify.settings import Target


class Method(SignalSettings):
    alignment: AlignSettings = AlignSettings()
    targets: tuple[Target, ...] = ()
    qc: QcSettings = QcSettings()
    deconvolution: DeconvolveSettings = DeconvolveSettings()
