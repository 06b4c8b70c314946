"""Builds the Cython kernels; everything else is in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("hpcrate/kernels")
CPP = KERNELS / "cpp"

# No -march: the instruction set is chosen at run time. No fused multiply-add: ranks on
# different processors must agree on every distance, bit for bit.
FLAGS = ["-std=c++17", "-O3", "-g0", "-ffp-contract=off", "-fno-math-errno"]


def kernel(source: Path) -> Extension:
    uses_engine = source.stem == "_tree"
    return Extension(
        f"hpcrate.kernels.{source.stem}",
        sources=[str(source)] + ([str(CPP / "engine.cpp")] if uses_engine else []),
        depends=sorted(map(str, CPP.glob("*.h"))),
        include_dirs=[str(CPP)],
        extra_compile_args=FLAGS,
        language="c++",
    )


setup(
    ext_modules=cythonize(
        [kernel(source) for source in sorted(KERNELS.glob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    )
)
