"""Hands the build of glomap_ext to CMake; the metadata is in pyproject.toml."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Each compiler process needs about 1 GB.
MAX_JOBS = 4


class CMakeBuild(build_ext):
    """Builds every variant of the native module. CMAKE_ARGS adds to CMake's arguments."""

    def run(self) -> None:
        source = Path(__file__).parent.resolve()
        build = Path(self.build_temp).resolve() / "cmake"
        modules = build / "modules"
        configure = [
            *("cmake", "--fresh", "-S", source, "-B", build),
            *(() if os.name == "nt" else ("-G", "Ninja")),
            f"-DPython_EXECUTABLE={sys.executable}",
            f"-DCMAKE_LIBRARY_OUTPUT_DIRECTORY_RELEASE={modules}",
            *shlex.split(os.environ.get("CMAKE_ARGS", "")),
        ]
        jobs = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL", min(os.cpu_count() or 1, MAX_JOBS))
        subprocess.run(configure, check=True)
        subprocess.run(["cmake", "--build", build, "--config", "Release", f"-j{jobs}"], check=True)
        package = Path(self.get_ext_fullpath("glomap_ext._portable")).parent
        package.mkdir(parents=True, exist_ok=True)
        for module in modules.iterdir():
            # Writing into a module that a running program has loaded would crash that program.
            (package / module.name).unlink(missing_ok=True)
            shutil.copy2(module, package)


setup(ext_modules=[Extension("glomap_ext._portable", [])], cmdclass={"build_ext": CMakeBuild})
