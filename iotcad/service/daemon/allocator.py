"""Keeps the C library's allocator from holding freed memory apart for each thread."""

import ctypes
import platform

M_ARENA_MAX = -8


def use_one_arena() -> None:
    """Call it before any thread starts. Python's threads take turns, so they gain nothing from arenas of their own."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)
