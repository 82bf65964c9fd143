"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
Compiler = Callable[[Callable[..., Any]], Callable[..., Any]]

# Kernels allocate nothing, so reference counting (_nrt) is off: it costs more than the physics.
# Numba renews its cache only when a kernel's own file changes; after editing a function that
# other files inline, delete the __pycache__ folders.
_LEAN: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
kernel: Compiler = numba.njit(cache=True, **_LEAN)
inline: Compiler = numba.njit(forceinline=True, **_LEAN)
vectorised: Compiler = numba.njit(cache=True, fastmath=True, **_LEAN)
