"""How every kernel is compiled."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., object])


@cache
def _stamp(folder: Path) -> tuple[float, int]:
    stats = [path.stat() for path in folder.glob("*.py")]
    return max(stat.st_mtime for stat in stats), sum(stat.st_size for stat in stats)


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL while running."""
    dispatcher: Any = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    # Numba notices changes to a kernel's own file only, yet caches the kernels it calls along with it.
    with suppress(AttributeError):
        dispatcher._cache._cache_file._source_stamp = _stamp(Path(inspect.getfile(function)).parent)
    return cast(F, dispatcher)


def inner_kernel(function: F) -> F:
    """A function that only kernels call, and that makes no arrays.

    It needs no Python wrapper, which is slow to compile, and no reference counting, which is the
    main cost of a small call. Its sums may be reordered; NaN and infinity keep their meaning.
    """
    fastmath = {"reassoc", "contract", "nsz", "arcp"}
    return cast(F, register_jitable(_nrt=False, fastmath=fastmath, error_model="numpy")(function))
