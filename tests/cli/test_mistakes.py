import re

import pytest

FAILING = """
class Failing(mc.Target):
    def parameters(self):
        return {{"x": mc.Real()}}

    def log_density(self, x):
        {body}
"""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required: command"),
        ("smple model.py", "invalid choice: 'smple'"),
        ("sample", "required: model"),
        ("sample model.py --draws many", "--draws: must be a whole number of at least 1, not 'many'"),
        ("sample model.py --chains 0", "--chains: must be a whole number of at least 1"),
        ("sample model.py --seed -1", "--seed: must be a whole number of at least 0"),
        ("sample model.py --chain 2", "Unknown option '--chain'. Did you mean '--chains'?"),
        ("sample model.py data.csv", "unrecognized arguments: data.csv"),
        ("sample model.py --sampler nut", "Unknown sampler 'nut'. Did you mean 'NUTS'?"),
        ("sample model.py --sampler MarkovSampler", "Unknown sampler"),
        ("sample model.py --sampler model.py:Mean", "Mean in model.py is not a sampler"),
        ("sample modle.py", "modle.py: there is no such file. Did you mean 'model.py'?"),
        (r"sample C:\nowhere\model.py:Mean", r"C:\nowhere\model.py: there is no such file"),
        ("sample ./", "is a folder"),
        ("sample model.py:Maen", "model.py has no model named 'Maen'. Did you mean 'Mean'?"),
        ("sample model.py:np", "np in model.py is not a model"),
        ("sample nowhere.models:Mean", "There is no module 'nowhere.models'"),
        ("sample :Mean", "There is no module ''"),
        ("sample mcstat.examples", "more than one model: "),
        ("sample model.py", "Mean needs 'y', 'sigma'. Give a CSV or JSON file with --data."),
        ("sample model.py --data dta.csv", "dta.csv: there is no such file"),
    ],
)
def test_a_wrong_command_line(command, arguments, message):
    assert message in command(arguments).mistake


@pytest.mark.parametrize(
    ("source", "pattern"),
    [
        ("x = (", r"bad\.py, line 3: SyntaxError: '\(' was never closed\.$"),
        ("import nowhere", r"bad\.py, line 3: ModuleNotFoundError: No module named 'nowhere'"),
        ("import sys; sys.exit()", r"bad\.py, line 3: The code called exit\(None\)"),
        ("raise ValueError('a\\nb\\x1b[2J')", r"bad\.py, line 3: ValueError: a b\\x1b\[2J"),
        ("x = 1", r"bad\.py defines no model"),
        ("class A(mc.Model):\n    def defne(self, m): pass", "TypeError: .*abstract.*define"),
        (FAILING.format(body="return undefined"), r"bad\.py, line 8: NameError: .* evaluated at x="),
        (FAILING.format(body="return np.linalg.inv(np.zeros((2, 2)))"), r"bad\.py, line 8: LinAlgError"),
        (FAILING.format(body="return np.inf"), r".*\+?inf"),
    ],
)
def test_a_wrong_model(command, write, source, pattern):
    write("bad.py", source)
    assert re.match(pattern, command("sample bad.py").mistake)


def test_a_module_that_fails_to_import_another_is_not_reported_as_missing(command, write):
    write("needy.py", "import nowhere")
    assert command("sample needy:Model").mistake.startswith("needy.py, line 3: ModuleNotFoundError")


def test_text_where_numbers_were_meant_is_pointed_out(command, write):
    write("units.csv", "y,sigma\n9 kg,2\n11 kg,2\n")
    assert "'y' was read as text, beginning with '9 kg'" in command("sample model.py --data units.csv").mistake


@pytest.mark.parametrize("arguments", ["--traceback sample bad.py", "sample bad.py --traceback"])
def test_the_traceback_on_request(command, write, arguments):
    write("bad.py", "1 / 0")
    status, _, err = command(arguments)
    assert status == 1
    assert err.startswith("Traceback")
    assert err.endswith("ZeroDivisionError: division by zero\n")
