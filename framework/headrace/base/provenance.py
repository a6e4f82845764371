"""Which Headrace ran, and on what machine."""

import contextlib
import functools
import os
import platform
import re
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any


def _commit() -> str | None:
    """Of the checkout that this package is run from, if it is."""
    root = Path(__file__).resolve().parents[3]
    if (root / ".git").exists() and (root / "framework" / "headrace").is_dir():
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            command = ["git", "--no-optional-locks", "-C", str(root), "rev-parse", "HEAD"]
            return subprocess.run(command, capture_output=True, text=True, timeout=5, check=True).stdout.strip()
    return None


def _processor() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as file:
        if named := re.search(r"model name\s*: (.*)", file.read(4000)):
            return named[1]
    return platform.machine()


def _packages() -> dict[str, str]:
    """Python, the libraries that Headrace requires, and numba's compiler."""
    required = [re.split(r"[^\w.-]", line)[0] for line in metadata.requires("headrace") or () if "extra ==" not in line]
    versions = {"python": platform.python_version()}
    for name in sorted(["headrace", "llvmlite", *required]):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


@functools.cache
def provenance() -> dict[str, Any]:
    machine = f"{_processor()}, {os.cpu_count()} cores, {platform.system()}"
    return {"version": metadata.version("headrace"), "commit": _commit(), "machine": machine, "packages": _packages()}
