"""Builds the compiled core. If that fails, desim is installed without it, and can say why."""

import runpy
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PACKAGE = "desim/modeling/compiled"
# A fused multiply-add would change the last bit of a result. MSVC makes none by default.
FLAGS = [] if sys.platform == "win32" else ["-ffp-contract=off", "-fno-plt", "-g0"]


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
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    def build(extension: Extension) -> Path:
        command = Distribution({"ext_modules": [extension]}).get_command_obj("build_ext")
        command.build_lib = command.build_temp = str(scratch)
        command.ensure_finalized()
        command.run()
        return Path(command.get_ext_fullpath(extension.name))

    # With no compiler, this fails before the slow translation.
    (probe := scratch / "probe.c").write_text("#include <Python.h>\nvoid PyInit_probe(void) {}\n")
    build(Extension("probe", [str(probe)]))
    core = Extension(
        f"{PACKAGE.replace('/', '.')}.core",
        [str(folder / "core.pyx")],
        # Without C lines, a traceback takes any two lines of one number for the same line.
        define_macros=[
            ("DESIM_SOURCE_DIGEST", f"0x{digest}ULL"),
            ("CYTHON_CLINE_IN_TRACEBACK", "1"),
        ],
        extra_compile_args=FLAGS,
    )
    return build(*cythonize([core], build_dir=str(scratch), quiet=True))
