"""How every kernel is compiled."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])


@cache
def _stamp(folder: Path) -> tuple[float, int]:
    stats = [path.stat() for path in folder.glob("*.py")]
    return max(stat.st_mtime for stat in stats), sum(stat.st_size for stat in stats)


def _compiled(function: F, **options: Any) -> F:
    dispatcher: Any = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    # Numba notices changes to a kernel's own file only, yet caches the kernels it calls along with it.
    with suppress(AttributeError):
        dispatcher._cache._cache_file._source_stamp = _stamp(Path(inspect.getfile(function)).parent)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL while running."""
    return _compiled(function)


def lean_kernel(function: F) -> F:
    """A kernel that makes no arrays. It is spared reference counting, the main cost of small calls."""
    return _compiled(function, _nrt=False, fastmath={"reassoc", "contract", "nsz", "arcp"})
