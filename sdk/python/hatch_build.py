"""Puts a release's binaries and bundled plugins into the wheel, if BULKHEAD_DIST names its folder."""

import os
import platform
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ReleaseHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if "BULKHEAD_DIST" not in os.environ:
            return

        dist = Path(os.environ["BULKHEAD_DIST"])
        build_data["shared_scripts"] = {str(dist / "bin" / name): name for name in ("bulkhead", "bulkhead-host")}
        build_data["shared_data"] = {str(dist / "repository"): "share/bulkhead/repository"}

        # The binaries depend only on glibc, so the wheel's tag names the version that they were built with.
        glibc_version = platform.libc_ver()[1].replace(".", "_")
        build_data["tag"] = f"py3-none-manylinux_{glibc_version}_{platform.machine()}"
        build_data["pure_python"] = False
