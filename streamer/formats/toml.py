"""Methods and configs, in whatever encoding an editor saved them."""

import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError, SettingsError
from . import read_text


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(read_text(path).splitlines()))
    except InputError as error:
        raise SettingsError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path}: not valid TOML: {error}") from None
