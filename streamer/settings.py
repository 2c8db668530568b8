"""The base of every group of settings, and reading them from TOML."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo

from .errors import SettingsError


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def locate(path: Path, info: ValidationInfo) -> Path:
    return ((info.context or {}).get("folder", Path()) / path.expanduser()).absolute()


Location = Annotated[Path, AfterValidator(locate)]
"""A path, counted from the folder of the file that holds the setting."""

S = TypeVar("S", bound=BaseModel)


def explain(error: ValidationError) -> str:
    """All that pydantic objects to, on one line."""
    problems = []
    for problem in error.errors():
        key = ".".join(str(part) for part in problem["loc"])
        message = problem["msg"].removeprefix("Value error, ")
        cause = "unknown key" if problem["type"] == "extra_forbidden" else message
        problems.append(f"{key}: {cause}" if key else cause)
    return "; ".join(problems)


def validated(model: type[S], values: Any, origin: str, **context: Any) -> S:
    try:
        return model.model_validate(values, context=context)
    except ValidationError as error:
        raise SettingsError(f"{origin}: {explain(error)}") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise SettingsError(f"{path}: not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path}: not valid TOML: {error}") from None
