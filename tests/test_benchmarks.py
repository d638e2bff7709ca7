"""The benchmarks are too slow to run here, but importing them shows most renames that break one."""

import importlib
import pkgutil
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
MODULES = [module.name for module in pkgutil.iter_modules([str(BENCHMARKS)])]


def test_the_benchmarks_are_found():
    assert "answers" in MODULES


@pytest.mark.parametrize("name", MODULES)
def test_a_benchmark_can_be_imported_without_running(name, capsys):
    importlib.import_module(f"benchmarks.{name}")
    assert not capsys.readouterr().out
