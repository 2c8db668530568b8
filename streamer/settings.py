"""The base of every group of settings, and one-line errors for them."""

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
