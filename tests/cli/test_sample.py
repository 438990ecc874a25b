import io
import os
import re
import subprocess
import sys

import attrs
import pytest

import mcstat as mc
from mcstat.cli.report import report
from mcstat.examples import Bioassay

MEAN = "sample model.py --data data.csv"
NAMED = """
class Named(mc.Target):
    def parameters(self):
        return {{{name!r}: mc.Real({shape})}}

    def log_density(self, **values):
        return -np.sum(values[{name!r}] ** 2)
"""


def test_the_header_the_summary_and_the_verdict(command):
    status, out, _ = command(f"{MEAN} --seed 1")
    header, _, columns, row, _, verdict = out.splitlines()
    summary = dict(zip(columns.split(), map(float, row.split()[1:]), strict=True))
    assert status == 0
    assert header == "Mean: NUTS, 4 chains of 1000 draws, seed 1, native"
    assert summary["mean"] == pytest.approx(12, abs=0.1)
    assert summary["sd"] == pytest.approx(1, abs=0.08)
    assert verdict == "The draws passed every check."


@pytest.mark.filterwarnings("ignore::mcstat.SamplingWarning")
def test_the_settings_reach_the_library(command):
    out = command("sample mcstat.examples:Bioassay --draws 300 --chains 2 --seed 5 --warmup 200 --thin 2").out
    trace = mc.sample(Bioassay(), 300, chains=2, seed=5, warmup=200, thin=2)
    assert "2 chains of 300 draws, seed 5" in out
    assert out.splitlines() == report(trace)


def test_the_printed_seed_repeats_the_run(command):
    out = command(f"{MEAN} --draws 50").out
    seed = re.search(r"seed (\d+)", out)[1]
    assert command(f"{MEAN} --draws 50 --seed {seed}").out == out


def test_a_failed_verdict_is_printed_once_and_is_no_failure(command):
    status, out, err = command(f"{MEAN} --draws 10 --seed 1")
    assert status == 0
    assert (out + err).count("should not be trusted") == 1


def test_every_row_of_a_long_summary_is_printed(command, write):
    write("wide.py", NAMED.format(name="z", shape=100))
    assert len(re.findall(r"^z\[\d+\] ", command("sample wide.py --draws 20 --warmup 20").out, re.M)) == 100


@pytest.mark.parametrize("name", ["random-walk-metropolis", "RANDOM_WALK_METROPOLIS"])
def test_a_built_in_sampler_in_any_spelling(command, name):
    assert "Mean: RandomWalkMetropolis," in command(f"{MEAN} --draws 20 --sampler {name}").out


def test_a_sampler_that_the_library_gains_is_found(command, monkeypatch):
    class StayPut(mc.MarkovSampler):
        def step(self, state, rng):
            return state

    @attrs.frozen
    class Needy(StayPut):
        proposal: object

    for cls in (StayPut, Needy):
        monkeypatch.setattr(mc, cls.__name__, cls, raising=False)
    monkeypatch.setattr(mc, "__all__", [*mc.__all__, "StayPut", "Needy"])
    assert "Mean: StayPut," in command(f"{MEAN} --draws 5 --warmup 0 --sampler stay-put").out
    assert "Needy needs arguments: proposal" in command(f"{MEAN} --sampler needy").mistake
    assert "Needy" not in command("sample --help").out


@pytest.mark.parametrize(("steps", "shown"), [(30, "holds 29 of 1,000 draws"), (1, "holds 0 of 1,000 draws")])
def test_ctrl_c_prints_what_there_is(command, write, steps, shown):
    source = f"""
        class Stop(mc.MarkovSampler):
            steps = []
            def step(self, state, rng):
                self.steps.append(1)
                if len(self.steps) == {steps}:
                    raise KeyboardInterrupt
                return state.at(state.position + rng.normal())
    """
    write("stop.py", source)
    status, out, _ = command(f"{MEAN} --sampler stop.py:Stop --chains 1 --warmup 0")
    assert status == 130
    assert shown in out
    assert "\nmu " in out


def test_ctrl_c_before_the_run(command, write):
    write("slow.py", "raise KeyboardInterrupt")
    assert command("sample slow.py") == (130, "", "mcstat: interrupted.\n")


def test_control_characters_in_names_stay_text(command, write):
    write("odd.py", NAMED.format(name="a\x1b[2J\nb", shape=()))
    out = command("sample odd.py --draws 10 --seed 1").out
    assert "\x1b" not in out
    assert "\nb" not in out
    assert "\na\\x1b[2J\\nb " in out


def test_a_terminal_that_lacks_a_character_still_gets_the_results(command, write, monkeypatch):
    write("greek.py", NAMED.format(name="θ", shape=()))
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", terminal)
        status, _, err = command("sample greek.py --draws 10")
    assert status == 0
    assert b"\n\\u03b8 " in terminal.buffer.getvalue()
    assert "characters that ascii lacks are shown as escapes" in err


def test_a_closed_pipe_gives_one_line(command):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [sys.executable, "-m", "mcstat", *MEAN.split(), "--draws", "10"]
    with open(writer, "wb") as pipe:
        result = subprocess.run(arguments, stdout=pipe, stderr=subprocess.PIPE, text=True, check=False)
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].startswith("mcstat: error: The results could not be written")
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("arguments", ["--version", "sample --version"])
def test_the_version(command, arguments):
    assert command(arguments) == (0, f"mcstat {mc.__version__}\n", "")
