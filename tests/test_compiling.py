"""The cache of native code: used when it can be, and never stale."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import event

import mcstat as mc
from tests.moments import quietly

CALLEE = """
from mcstat._engine.native import jit

@jit
def value():
    return {}
"""
CALLER = """
from mcstat._callee import value
from mcstat._engine.native import Native

def entry() -> int:
    return value()

print(Native(entry).call())
"""


@pytest.fixture
def installed(tmp_path):
    """A copy of the engine with one more native function, whose callee is in another file."""
    package = tmp_path / "mcstat"
    shutil.copytree(Path(mc.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for emptied in ("__init__.py", "_engine/__init__.py"):
        (package / emptied).write_text("")
    (package / "_caller.py").write_text(CALLER)
    (package / "_callee.py").write_text(CALLEE.format(1))
    return package


def run(package, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-m", "mcstat._caller"]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True, check=True)
    return int(done.stdout), done.stderr


def test_code_is_compiled_once_with_a_notice_and_again_after_an_edit_to_a_callee(installed):
    value, said = run(installed)
    assert value == 1
    assert "compiling" in said
    assert run(installed) == (1, "")
    (installed / "_callee.py").write_text(CALLEE.format(2))
    assert run(installed)[0] == 2


def test_a_damaged_cache_does_not_stop_a_run(installed):
    run(installed)
    for file in installed.glob("__pycache__/*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    value, said = run(installed)
    assert value == 1
    assert "NUMBA_CACHE_DIR" in said


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set as on Linux")
def test_a_read_only_installation_works(installed, tmp_path):
    (installed / "__pycache__").write_text("a file, so that not even root can make the folder")
    home = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert run(installed, **home)[0] == 1
    assert run(installed, **home) == (1, "")
    value, said = run(installed, XDG_CACHE_HOME=str(installed / "__pycache__"))
    assert value == 1
    assert "cannot be used" in said


def test_a_second_model_needs_no_compilation():
    quietly(mc.sample, mc.examples.Bioassay(), 10, seed=1)
    with event.install_recorder("numba:run_pass") as passes:
        trace = quietly(mc.sample, mc.examples.Coagulation(), 10, seed=1)
    assert trace.info["native"]
    assert not passes.buffer
