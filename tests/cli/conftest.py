import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest

from mcstat.cli import main

IMPORTS = "import attrs, dataclasses, numpy as np, mcstat as mc\nfrom mcstat.distributions import Normal\n"
MEAN = """
@attrs.frozen
class Mean(mc.Model):
    y: np.ndarray
    sigma: np.ndarray

    def define(self, m):
        m.observe("y", Normal(m.parameter("mu", Normal(0, 1000)), self.sigma), self.y)
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def mistake(self):
        """The one line that a failed command prints."""
        assert self.status in (1, 2)
        assert not self.out
        (line,) = self.err.splitlines()
        assert line.startswith("mcstat: error: ")
        return line.removeprefix("mcstat: error: ")


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes files in an empty current folder. Python files get two lines of imports at the top."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write_file(name, content):
        path = Path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        top = IMPORTS if path.suffix == ".py" else ""
        path.write_text(top + textwrap.dedent(content).lstrip("\n"), encoding="utf-8")
        return name

    before = set(sys.modules)
    yield write_file
    for name in set(sys.modules) - before:
        if str(getattr(sys.modules[name], "__file__", "")).startswith(str(tmp_path.resolve())):
            del sys.modules[name]


@pytest.fixture
def command(write, capsys):
    """Runs `mcstat` beside model.py and data.csv, whose posterior for mu is about Normal(12, 1)."""
    write("model.py", MEAN)
    write("data.csv", "school,y,sigma\nA,9,2\nB,11,2\nC,13,2\nD,15,2\n")

    def run(arguments):
        return Outcome(main(arguments.split()), *capsys.readouterr())

    return run
