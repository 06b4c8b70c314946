"""The run-time choice of instruction set."""

import os

from hpcrate.base.errors import HpcrateError
from hpcrate.kernels import _tree

_FASTEST_FIRST = ("avx512", "avx2", "portable")


def available_paths() -> list[str]:
    """The code paths that this processor can run, the fastest first."""
    return [name for name in _FASTEST_FIRST if _tree.is_available(name)]


def simd_path() -> str:
    """The path in use: the fastest, unless ``HPCRATE_SIMD`` names another."""
    available = available_paths()
    chosen = os.environ.get("HPCRATE_SIMD", "").lower() or available[0]
    if chosen not in available:
        raise HpcrateError(
            f"HPCRATE_SIMD is {chosen!r}, which this processor cannot run; "
            f"unset it or choose from {', '.join(available)}"
        )
    return chosen
