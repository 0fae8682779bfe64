"""Builds the compiled kernels. The package's metadata is in setup.cfg.

Without a working compiler the build goes on and skridge runs on its portable kernels, unless
SKRIDGE_REQUIRE_COMPILED is set.
"""

import os
import shlex
import subprocess
import sys
from glob import glob

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError
from setuptools.modified import newer_group

# No -march: each instruction set names its own target, and one is chosen at run time.
FLAGS = ["-O3", "-fno-wrapv", "-ffp-contract=fast", "-fno-math-errno", "-Wno-psabi"]


class BuildKernels(build_ext):
    """Calls Clang on Windows: Microsoft's compiler has no vector types, and GCC misaligns them."""

    def build_extension(self, extension):
        if self.plat_name.startswith("win"):
            self.build_with_clang(extension)
        else:
            super().build_extension(extension)

    def build_with_clang(self, extension):
        output = self.get_ext_fullpath(extension.name)
        if not (self.force or newer_group([*extension.sources, *extension.depends], output)):
            return
        os.makedirs(os.path.dirname(output), exist_ok=True)
        compiler = os.environ.get("CXX", "")
        command = [
            compiler if "clang" in compiler.lower() else "clang++",
            *["-std=c++17", "-DNDEBUG", *FLAGS, *shlex.split(os.environ.get("CXXFLAGS", ""))],
            "-DMS_WIN64=",  # Python 3.11's headers define it for Microsoft's compiler only
            *[f"-I{folder}" for folder in [*extension.include_dirs, *self.include_dirs]],
            *extension.sources,
            *["-shared", "-static", "-s", "-o", output],  # static: it needs none of Clang's DLLs
            *[f"-L{folder}" for folder in self.library_dirs],
            f"-l:python{sys.version_info.major}{sys.version_info.minor}.lib",
        ]
        try:
            subprocess.run(command, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise CompileError(f"the kernels need Clang for MinGW-w64: {error}") from error


ParallelCompile("SKRIDGE_BUILD_JOBS").install()

setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=[
        Pybind11Extension(
            "skridge._kernels._native",
            sorted(glob("skridge/_kernels/src/*.cpp")),
            depends=sorted(glob("skridge/_kernels/src/*.hpp")),
            cxx_std=17,
            extra_compile_args=list(FLAGS),  # pybind11 adds the platform's own to this list
            optional=not os.environ.get("SKRIDGE_REQUIRE_COMPILED"),
        )
    ],
)
