"""The names that the package exports, and what using each of them imports."""

import ast
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version
from inspect import getdoc, signature
from pathlib import Path

import pytest

import bci_attention
from bci_attention import InputError
from tests.lab.booth import ROOT
from tests.lab.signals import save, textbook_raw

FUNCTIONS = [name for name in bci_attention.__all__ if name.islower()]


def test_every_exported_name_resolves_to_what_type_checkers_are_told():
    source = ast.parse(Path(bci_attention.__file__).read_text("utf-8"))
    declared = {
        alias.name: node.module
        for node in ast.walk(source)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bci_attention.")
        for alias in node.names
    }
    assert sorted(declared) == sorted(bci_attention.__all__) == dir(bci_attention)
    for name, module in declared.items():
        assert getattr(bci_attention, name) is getattr(import_module(module), name)
    assert not hasattr(bci_attention, "analyse")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_every_parameter(name):
    function = getattr(bci_attention, name)
    unindented = [line for line in getdoc(function).splitlines() if not line.startswith(" ")]
    documented = {word.strip(" *") for line in unindented for word in line.split(":")[0].split(",")}
    assert set(signature(function).parameters) - documented == set()


def test_commands_import_only_the_layers_that_they_use(tmp_path, strong_session):
    program = """
import sys, bci_attention

def assert_not_loaded(*names):
    prefixes = tuple(f"{start}{name}." for name in names for start in ("", "bci_attention."))
    loaded = [module for module in sys.modules if f"{module}.".startswith(prefixes)]
    assert not loaded, loaded

assert_not_loaded("numpy")
bci_attention.inspect(sys.argv[1])
assert_not_loaded("detection")
bci_attention.detect(sys.argv[1], frequencies_hz=40, stop_s=10)
assert_not_loaded("tasks", "session.task", "decoding", "reports", "devices", "simulation")
bci_attention.analyze(sys.argv[2])
assert_not_loaded("scipy.signal", "scipy.stats", "sklearn", "pandas", "matplotlib")
bci_attention.compare, bci_attention.search
assert_not_loaded("studies", "reports", "matplotlib", "statsmodels.formula.api", "numba")
"""
    path = save(textbook_raw(128), tmp_path / "a.edf")
    command = [sys.executable, "-c", program, path, strong_session[0]]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("name", "arguments", "in_terminal", "option"),
    [
        ("detect", {"frequencies_hz": "forty"}, "--frequency cannot be forty.", "frequencies_hz"),
        ("compare", {"folds": 1}, "--folds cannot be 1.", "folds"),
        ("search", {"method": "best"}, "--method cannot be best.", "method"),
        (
            "run",
            {"participant": "1", "simulate": True, "rate_hz": 256},
            "--rate goes with --replay or --background, not --simulate.",
            "rate_hz",
        ),
    ],
)
def test_an_argument_is_refused_by_its_keyword_and_by_its_flag(
    tmp_path, name, arguments, in_terminal, option
):
    with pytest.raises(InputError) as raised:
        getattr(bci_attention, name)(tmp_path, **arguments)
    assert raised.value.message.startswith(in_terminal)
    assert raised.value.option == option
    assert "--" not in str(raised.value)


def test_the_version_is_the_installed_one_in_python_and_in_the_terminal(cli):
    assert bci_attention.__version__ == version("bci-attention") == cli("--version").out.strip()
