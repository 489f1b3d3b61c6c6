"""The one way in which numba kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(*, reorder: bool = False, **options: Any) -> Callable[[Function], Function]:
    """Compile a function, cached on disk and free of the GIL so that threads can share work.

    `reorder` lets sums be reassociated, which vectorises reductions. NaN and infinity keep their
    meaning either way. numba's cache sees changes in a kernel's own file only, so keep a kernel
    and the kernels it calls in one file.
    """
    flags = {"contract", "reassoc", "nsz", "arcp"} if reorder else {"contract"}
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=flags, **options)
    return cast(Callable[[Function], Function], compiler)
