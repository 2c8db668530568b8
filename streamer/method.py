"""A processing method: every stage's settings, as in a method file."""

from .align.settings import AlignSettings
from .deconvolve.settings import DeconvolveSettings
from .live.settings import SignalSettings
from .qc.settings import QcSettings
from .quantify.library_settings import LibrarySettings
from .quantify.settings import Target


class Method(SignalSettings):
    alignment: AlignSettings = AlignSettings()
    library: LibrarySettings | None = None
    targets: tuple[Target, ...] = ()
    qc: QcSettings = QcSettings()
    deconvolution: DeconvolveSettings = DeconvolveSettings()

    def check_available(self) -> None:
        super().check_available()
        if self.library and not self.library.path.is_file():
            raise ValueError(f"library.path: {self.library.path}: no such file")
