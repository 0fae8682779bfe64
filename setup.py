"""Builds the compiled kernels. The package's metadata is in setup.cfg.

Without a working compiler the build goes on and skridge runs on its portable kernels, unless
SKRIDGE_REQUIRE_COMPILED is set.
"""

import os
from glob import glob

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import setup

ParallelCompile().install()

setup(
    ext_modules=[
        Pybind11Extension(
            "skridge._kernels._native",
            sorted(glob("skridge/_kernels/src/*.cpp")),
            depends=sorted(glob("skridge/_kernels/src/*.hpp")),
            cxx_std=17,
            # No -march: each instruction set names its own target, and one is chosen at run time.
            extra_compile_args=[
                "-O3",
                "-fno-wrapv",
                "-ffp-contract=fast",
                "-fno-math-errno",
                "-Wno-psabi",
            ],
            optional=not os.environ.get("SKRIDGE_REQUIRE_COMPILED"),
        )
    ]
)
