"""A run keeps a copy of all that it read, and harms no file of the user's."""

import hashlib
import os
from pathlib import Path

import numpy as np
import pytest

from commands import IN_TURN, QUICK, ROOT, result, run
from headrace.base import inputs
from problems import CASES

SHOP = """
import pathlib, fractions, pandas, headrace, my_prices

@headrace.problem(stages=2, sense="min")
def shop(s, most=5):
    pathlib.Path(".token").read_text()
    pathlib.Path("log.txt").write_text("built")
    stock, need = s.state("stock", 0, most, initial=0), pandas.read_csv("data/needs.csv").need.tolist()
    bought = s.control("bought", 0)
    s.require(stock.after == stock.before + bought - s.random("need", need))
    s.objective(my_prices.PRICES[s.t] * bought)
"""


def kept(folder):
    copies = Path(folder, "inputs")
    return {path.relative_to(copies).as_posix(): path.read_bytes() for path in copies.rglob("*") if path.is_file()}


def test_a_problems_source_modules_and_data_are_kept_by_every_job_of_a_sweep():
    Path("data").mkdir()
    files = {"my_shop.py": SHOP, "my_prices.py": "PRICES = [1, 3]\n", "data/needs.csv": "need\n1\n2\n"}
    for name, text in (files | {".token": "dummy"}).items():
        Path(name).write_text(text)
    run("-m", IN_TURN, "problem=my_shop:shop", "parameters.most=1,5", "hydra.sweep.dir=s", *QUICK)
    for job in ("s/0", "s/1"):
        assert kept(job) == {name: text.encode() for name, text in files.items()}
        digests = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in files.items()}
        assert result(job)["provenance"]["inputs"] == digests
    assert result("s/0")["provenance"]["packages"]["numpy"] == np.__version__


def test_a_later_run_replaces_the_copies_and_nothing_else_in_that_folder():
    words, one_dam = ["solver=dp", "hydra.run.dir=.", *QUICK], (CASES / "one_dam.yaml").read_bytes()
    Path("inputs").mkdir()
    for name, content in {"inputs/mine.yaml": one_dam, "inputs/v.yaml": b"precious", "v.yaml": one_dam}.items():
        Path(name).write_bytes(content)
    mine = kept(".")
    run("valley_file=inputs/mine.yaml", *words)
    assert kept(".") == mine
    run("valley_file=v.yaml", *words)
    assert kept(".") == mine | {f"v.{hashlib.sha256(one_dam).hexdigest()[:8]}.yaml": one_dam}
    run("valley=confluence", *words)
    assert kept(".") == mine | {"bundled/valleys/confluence.yaml": (ROOT / "conf/valleys/confluence.yaml").read_bytes()}


def test_a_large_file_keeps_only_its_digest_and_a_pipe_is_left_to_its_reader(monkeypatch):
    monkeypatch.setattr(inputs, "LARGEST_COPY", 3)
    Path("large").write_bytes(b"abcd")
    assert inputs.read_input(Path("large")) == (hashlib.sha256(b"abcd").hexdigest(), None)
    if not hasattr(os, "mkfifo"):
        pytest.skip("there are no named pipes")
    os.mkfifo("pipe")
    assert inputs.read_input(Path("pipe")) is None
