"""The cache of compiled kernels is never stale, and never in the way."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

KERNEL = """
import constants
from constants import FACTOR
from headrace.jit.compiling import inner, kernel

@inner
def scaled(x):
    return FACTOR * x

@kernel
def shifted(x):
    return scaled(x) + constants.SHIFT
"""


ROOM = """
from headrace.jit.compiling import kernel

@kernel
def room(pair):
    return pair[0].capacity - pair[0].volume
"""
LAST_SUM = """
import numpy as np
from headrace.jit.compiling import kernel
from headrace.jit.struct_lists import StructList, item_of

@kernel
def last_sum(items):
    rows, factor = item_of(items, 1)
    return factor * rows[-1, -1]

def sums():
    items = [(np.ones((1, 2)), 2.0), (np.arange(6.0).reshape(2, 3), 3.0)]
    listed = StructList(items)
    return {last_sum(listed) for _ in range(100)}
"""
VERSION = """
from typing import NamedTuple
from headrace.jit.compiling import inline

class {}(NamedTuple):
    side: int

@inline
def size(box, depth):
    return box.side * depth + {}
"""
INTERFACE = """
import cube, square
from headrace.jit.compiling import by_class, kernel

@by_class({cube.Cube: cube, square.Square: square})
def size(box, depth):
    "Of either kind."

@kernel
def doubled(box):
    return size(box, 2)
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); "


def _run(code, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache"} | variables
    return subprocess.check_output([sys.executable, "-B", "-c", code], env=environment, text=True).strip()


def _answer(factor, shift, before=""):
    Path("constants.py").write_text(f"FACTOR, SHIFT = {factor}, {shift}\n")
    return int(_run(f"{before}import kernels; print(kernels.shifted(1))"))


@pytest.mark.slow
def test_an_imported_constant_may_change_and_the_cache_may_be_damaged_or_full():
    Path("kernels.py").write_text(KERNEL)
    assert [_answer(2, 10), _answer(3, 10), _answer(3, 20)] == [12, 13, 23]
    (cached,) = Path("cache").rglob("*.kernel")
    cached.write_bytes(cached.read_bytes()[:-40] + bytes(40))
    assert _answer(3, 20) == 23
    assert _answer(4, 20, FULL_DISK) == 24


@pytest.mark.slow
def test_a_failed_write_leaves_no_old_code_under_the_new_name():
    Path("kernels.py").write_text(KERNEL)
    assert _answer(2, 10) == 12
    Path("kernels.py").write_text(KERNEL.replace("FACTOR * x", "FACTOR * x + 100"))
    assert [_answer(2, 10, FULL_DISK), _answer(2, 10)] == [112, 112]
    assert _run("import kernels; kernels.shifted(1); print(len(kernels.shifted.stats.cache_hits))") == "1"


def test_the_fields_of_an_argument_may_be_reordered_and_its_class_renamed():
    Path("kernels.py").write_text(ROOM)
    for name, fields in (("Lake", "capacity volume"), ("Lake", "volume capacity"), ("Store", "capacity volume")):
        Path("kinds.py").write_text(f"from collections import namedtuple\n{name} = namedtuple('{name}', '{fields}')\n")
        assert _run(f"import kernels, kinds; print(kernels.room((kinds.{name}(capacity=100, volume=30), 1.0)))") == "70"


@pytest.mark.parametrize("part", ["codegen.JITCodeLibrary", "caching.FunctionCache", "serialize.dumps"])
def test_without_a_private_part_of_numba_kernels_are_plain(part):
    owner, name = f"numba.core.{part}".rsplit(".", 1)
    Path("kernels.py").write_text(LAST_SUM)
    hidden = f"import numba; kept = {owner}.{name}; del {owner}.{name}; import kernels; {owner}.{name} = kept"
    assert _run(f"{hidden}; print(kernels.sums(), '_nrt' in kernels.last_sum.targetoptions)") == "{15.0} False"
    assert not list(Path().rglob("*.kernel"))


def test_solvers_run_as_plain_python_when_the_compiler_is_off():
    code = """
import headrace
from headrace_plugins.solvers.sddp.problem import small_tree
small_tree.SMALL_TREE = 0
valley = headrace.load("confluence")
print(headrace.solve(valley, "dp").bound, headrace.solve(headrace.load("textbook"), "sddpc", iterations=4).bound)
"""
    figures = map(float, _run(code, NUMBA_DISABLE_JIT="1").split())
    assert list(figures) == pytest.approx([1472.5, 8333.33], abs=0.01)


@pytest.mark.slow
def test_an_interface_calls_the_version_of_its_class_as_that_now_stands():
    Path("kernels.py").write_text(INTERFACE)
    Path("square.py").write_text(VERSION.format("Square", 0))
    both = "from kernels import *; print(doubled(cube.Cube(5)), doubled(square.Square(5)))"
    for extra in (1, 2):
        Path("cube.py").write_text(VERSION.format("Cube", extra))
        assert _run(both) == _run(both, NUMBA_DISABLE_JIT="1") == f"{10 + extra} 10"
