"""Builds the compiled core. If that fails, desim is installed without it, and can say why."""

import hashlib
import os
import runpy
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PACKAGE = "desim/modeling/compiled"
# A fused multiply-add would change the last bit of a result. MSVC makes none by default.
FLAGS = [] if sys.platform == "win32" else ["-ffp-contract=off", "-fno-plt", "-g0"]
COMPILER_SETTINGS = ("CC", "CFLAGS", "CPPFLAGS", "LDSHARED", "LDFLAGS", "ARCHFLAGS")


class CoreHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        folder = Path(self.root, PACKAGE)
        sources = runpy.run_path(str(folder / "digest.py"))
        self._scratch = Path(tempfile.mkdtemp())
        note = self._scratch / sources["FAILURE_NOTE"]
        try:
            made = compile_core(folder, sources["source_digest"](), self._scratch)
        except (Exception, SystemExit) as error:
            reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
            self.app.display_warning(f"desim will run without its compiled core: {reason}")
            made = note
            note.write_text(reason, encoding="utf-8")
        if version == "editable":
            (folder / note.name).unlink(missing_ok=True)
            # A process that has the old library loaded would crash if it were written over.
            Path(shutil.copy(made, folder / self._scratch.name)).replace(folder / made.name)
        else:
            build_data["force_include"][str(made)] = f"{PACKAGE}/{made.name}"
            build_data.update(pure_python=made == note, infer_tag=made != note)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)


def compile_core(folder: Path, digest: str, scratch: Path) -> Path:
    import Cython
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    def build(extension: Extension) -> Path:
        command = Distribution({"ext_modules": [extension]}).get_command_obj("build_ext")
        command.build_lib = command.build_temp = str(scratch)
        command.ensure_finalized()
        command.run()
        return Path(command.get_ext_fullpath(extension.name))

    def core(source: Path) -> Extension:
        return Extension(
            f"{PACKAGE.replace('/', '.')}.core",
            [str(source)],
            # Without C lines, a traceback takes any two lines of one number for the same line.
            define_macros=[
                ("DESIM_SOURCE_DIGEST", f"0x{digest}ULL"),
                ("CYTHON_CLINE_IN_TRACEBACK", "1"),
            ],
            extra_compile_args=FLAGS,
        )

    def translate() -> Path:
        (made,) = cythonize([core(folder / "core.pyx")], build_dir=str(scratch), quiet=True)
        return Path(made.sources[0])

    # With no compiler, this fails before the slow translation.
    (probe := scratch / "probe.c").write_text("#include <Python.h>\nvoid PyInit_probe(void) {}\n")
    build(Extension("probe", [str(probe)]))
    # The C is the same for every interpreter.
    inputs = [digest, Cython.__version__, Path(__file__).read_text(encoding="utf-8")]
    translated = cached(translate, inputs)
    inputs += [sys.version, *sysconfig.get_config_vars("EXT_SUFFIX", *COMPILER_SETTINGS)]
    inputs += [os.environ.get(name) for name in COMPILER_SETTINGS]
    return cached(lambda: build(core(translated)), inputs)


def cached(make: Callable[[], Path], inputs: Sequence[object]) -> Path:
    """The file that `make` makes. DESIM_BUILD_CACHE may name a folder that keeps it for reuse."""
    cache = os.environ.get("DESIM_BUILD_CACHE")
    if not cache or sys.platform == "win32":
        return make()
    import fcntl

    kept = Path(cache, hashlib.blake2b(repr(inputs).encode(), digest_size=8).hexdigest())
    kept.parent.mkdir(parents=True, exist_ok=True)
    with kept.with_suffix(".lock").open("w") as lock:
        # Of two installations at once, the second waits for the first one's file.
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not kept.exists():
            # An interrupted copy must not pass for a whole one.
            (partial := kept.with_suffix(".partial")).mkdir(exist_ok=True)
            shutil.copy(make(), partial)
            partial.rename(kept)
    return next(kept.glob("core.*"))
