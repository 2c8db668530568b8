"""A processing method: every stage's settings, as in a method file."""

from typing import Self

from pydantic import model_validator

from .align.settings import AlignSettings
from .deconvolve.settings import DeconvolveSettings
from .live.settings import SignalSettings
from .qc.settings import QcSettings
from .quantify.library_settings import LibrarySettings
from .quantify.settings import Group, Target, check_names


class Method(SignalSettings):
    alignment: AlignSettings = AlignSettings()
    library: LibrarySettings | None = None
    targets: tuple[Target, ...] = ()
    groups: tuple[Group, ...] = ()
    qc: QcSettings = QcSettings()
    deconvolution: DeconvolveSettings = DeconvolveSettings()

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        check_names(self.targets, self.groups)
        return self

    def check_available(self) -> None:
        super().check_available()
        if self.library and not self.library.path.is_file():
            raise ValueError(f"library.path: {self.library.path}: no such file")
