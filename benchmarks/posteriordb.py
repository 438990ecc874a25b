"""Reading data and reference draws from a copy of posteriordb, and judging agreement with them."""

import json
import re
import zipfile
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

import mcstat as mc
from benchmarks import models

LARGEST_ERROR = 4.5
LARGEST_RHAT = 1.01


@attrs.frozen
class Posterior:
    model: type
    data: str
    reference: str | None = None
    init: dict[str, Any] | None = None
    from_tape: bool = True

    def load(self, root: Path) -> mc.Model:
        data = _read(root / "posterior_database/data/data" / f"{self.data}.json.zip")
        return self.model(**{field.name: np.array(data[field.name])[()] for field in attrs.fields(self.model)})

    def reference_trace(self, root: Path) -> mc.Trace:
        folder = root / "posterior_database/reference_posteriors/draws/draws"
        chains = _read(folder / f"{self.data}-{self.reference}.json.zip")
        return mc.Trace.from_arrays({_from_zero(name): [chain[name] for chain in chains] for name in chains[0]})


POSTERIORS = {
    "eight_schools": Posterior(models.EightSchools, "eight_schools", "eight_schools_noncentered"),
    "kidiq": Posterior(models.KidIQ, "kidiq", "kidscore_interaction"),
    "diamonds": Posterior(models.Diamonds, "diamonds", "diamonds"),
    "mixture": Posterior(models.NormalMixture, "low_dim_gauss_mix", "low_dim_gauss_mix"),
    "garch": Posterior(models.Garch, "garch", "garch11"),
    "gp": Posterior(models.GaussianProcess, "gp_pois_regr", "gp_regr"),
    "hmm": Posterior(models.HiddenMarkov, "hmm_example", "hmm_example", init={"mu": [3, 10]}),
    "lynx_hare": Posterior(
        models.LynxHare,
        "hudson_lynx_hare",
        "lotka_volterra",
        init={"theta": [0.5, 0.03, 0.8, 0.03], "z_init": [30, 4], "sigma": [0.5, 0.5]},
        from_tape=False,
    ),
    "radon": Posterior(models.Radon, "radon_mn"),
    "wells": Posterior(models.Wells, "wells_data"),
}


def _read(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read(path.stem))


def _from_zero(column: str) -> str:
    return re.sub(r"\[(\d+)\]", lambda match: f"[{int(match[1]) - 1}]", column)


def _moments(trace: mc.Trace, columns: list[str]) -> tuple[pd.Series, pd.Series]:
    """Means and standard deviations, and their Monte Carlo errors: for the latter by the delta method."""
    draws = {name: trace[name] for name in columns}
    first = mc.Trace.from_arrays(draws)
    second = mc.Trace.from_arrays({name: (x - x.mean()) ** 2 for name, x in draws.items()})
    sd = np.sqrt(second.draws.mean())
    return pd.concat([first.draws.mean(), sd]), pd.concat([first.mcse(), second.mcse() / (2 * sd)])


def largest_error(trace: mc.Trace, reference: mc.Trace) -> float:
    """The largest difference in a mean or a standard deviation, in combined Monte Carlo standard errors."""
    columns = list(reference.draws.columns)
    (ours, our_error), (theirs, their_error) = _moments(trace, columns), _moments(reference, columns)
    return float(np.max(abs(ours - theirs).to_numpy() / np.hypot(our_error, their_error).to_numpy()))
