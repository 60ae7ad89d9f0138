"""Numba compilation that waits for the first call and is cached on disk.

The cache goes to the first writable place among NUMBA_CACHE_DIR, the package's ``__pycache__``,
the user's cache folder and a private folder under the temporary one. With none of them, each
process compiles afresh.
"""

import contextlib
import functools
import hashlib
import os
import stat
import tempfile
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# Division follows IEEE rules, unchecked. There is no fastmath: engines must round alike.
_OPTIONS = {"error_model": "numpy", "nogil": True}
_lock = threading.Lock()
_unregistered: list[Callable[..., Any]] = []


def compiled(function: F) -> F:
    """Compile `function` when it is first called. It may call functions marked `inlined`."""
    return _lazily(function)


def compiled_in_place(function: F) -> F:
    """Like `compiled`, for a function that makes no array and returns none.

    It runs without reference counting, which otherwise dominates a loop that passes arrays to
    its helpers.
    """
    return _lazily(function, _nrt=False)


def inlined(function: F) -> F:
    """Let compiled functions call `function`, which must make no array. Python still can."""
    _unregistered.append(function)
    return function


def _lazily(function: F, **options: bool) -> F:
    dispatcher = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        if dispatcher is None:
            with _lock:
                dispatcher = dispatcher or _dispatcher(function, options)
        try:
            return dispatcher(*arguments)
        except Exception as error:
            frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
            if not any(each.f_globals["__name__"] == "numba.core.caching" for each in frames):
                raise
        # The cache is damaged or the disk is full, and the code has not run.
        try:
            dispatcher.recompile()  # This empties the cache.
            return dispatcher(*arguments)
        except OSError:
            dispatcher._cache.disable()
            return dispatcher(*arguments)

    return cast(F, call)


def _dispatcher(function: Any, options: dict[str, bool]) -> Any:
    import numba
    from numba.extending import register_jitable

    while _unregistered:
        register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(_unregistered.pop())
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if numba.config.DISABLE_JIT:
        return dispatcher
    # Numba notices changes to the function's own file only, but names its cache files after this.
    with contextlib.suppress(OSError, RuntimeError):
        function.__qualname__ += "_" + _digest(function)
        _enable_caching(dispatcher, numba.config)
    return dispatcher


def _enable_caching(dispatcher: Any, config: Any) -> None:
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # Numba found no writable folder.
        usual, config.CACHE_DIR = config.CACHE_DIR, _private_temporary_folder()
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR = usual


def _private_temporary_folder() -> str:
    """Cached code is executed, so a folder that others can write to will not do."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir(), f"desim-cache-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    is_private = user is None or (found.st_uid == user and not found.st_mode & 0o077)
    if not (stat.S_ISDIR(found.st_mode) and is_private):
        raise PermissionError(f"{folder} is not private.")
    return str(folder)


def _digest(function: Any) -> str:
    """A hash of this file and of those whose functions and modules `function` names."""
    files, seen, pending = {__file__}, set(), [function]
    while pending:
        each = pending.pop()
        if isinstance(each, ModuleType) and each.__name__.startswith("desim."):
            files.add(str(each.__file__))
        elif isinstance(each, FunctionType) and each not in seen:
            seen.add(each)
            files.add(each.__code__.co_filename)
            pending += [each.__globals__.get(name) for name in each.__code__.co_names]
    contents = sorted(Path(file).read_bytes() for file in files)
    return hashlib.blake2b(b"".join(contents), digest_size=6).hexdigest()
