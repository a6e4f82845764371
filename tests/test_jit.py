"""The cache of compiled kernels is never stale, and never in the way."""

import os
import subprocess
import sys
from pathlib import Path

KERNEL = """
import constants
from constants import FACTOR
from headrace.base.jit import inner, kernel

@inner
def scaled(x):
    return FACTOR * x

@kernel
def shifted(x):
    return scaled(x) + constants.SHIFT
"""


def _answer(factor, shift, before=""):
    Path("constants.py").write_text(f"FACTOR, SHIFT = {factor}, {shift}\n")
    command = [sys.executable, "-B", "-c", f"{before}import kernels; print(kernels.shifted(1))"]
    return int(subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": "cache"}))


def test_an_imported_constant_may_change_and_the_cache_may_be_damaged_or_full():
    Path("kernels.py").write_text(KERNEL)
    assert [_answer(2, 10), _answer(3, 10), _answer(3, 20)] == [12, 13, 23]
    for index in Path("cache").rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:40])
    assert _answer(3, 20) == 23
    assert _answer(4, 20, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); ") == 24
