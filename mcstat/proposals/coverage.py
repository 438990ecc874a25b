"""Whether an independent proposal covers its target, judged from their ratio along lines out into the tails.

Draws cannot show this, since the trouble lies where the proposal never goes. The lines run on the unconstrained
scale, so they approach every bound. Along each, the target is normalised and the ratio is taken relative to its
median. A point then has a share m of the mass and a weight w: a chain that gets there stays for about w steps,
and the point adds m · w to the variance of importance weights.
"""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcstat._engine.native import Floats
from mcstat.proposals.proposal import Proposal, natural_vector
from mcstat.targets.flat import FlatTarget

_LOG_NEGLIGIBLE = math.log(1e-9)
_LOG_LEAST_MISSED = math.log(1e-6)
_LOG_LARGE_WEIGHT = math.log(1000)
_LOG_LARGE_VARIANCE = math.log(0.03)
_GROWTH = 2**0.5
_MOST_POINTS = 250
_NEGLIGIBLE_IN_A_ROW = 8
_EVERY_INTEGER_UP_TO = 16
_BISECTIONS = 12
_MOST_ZOOMS = 20
_FINENESS = 256
_OBLIQUE_LINES = 4
_MOST_CENTRES = 3
_ENOUGH_LINES = 12


class _Probe(NamedTuple):
    t: float
    log_target: float
    log_weight: float


def coverage_findings(flat: FlatTarget, proposal: Proposal, positions: Sequence[Floats]) -> list[dict[str, str]]:
    """At most one finding: that the proposal misses a part of the support, or that its tails are too light.

    `proposal` is fitted to `flat` and ignores the current point. `positions` are a few typical unconstrained
    ones, of positive density. No random stream of the caller's is used.
    """
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        findings = (line.finding() for line in _lines(flat, proposal, np.array(positions)))
        return list(itertools.islice(filter(None, findings), 1))


def _lines(flat: FlatTarget, proposal: Proposal, positions: Floats) -> Iterator["_Line"]:
    is_integer = np.concatenate([np.full(each.size, each.discrete) for each in flat.supports.values()])
    spread = np.ptp(positions, axis=0)
    spread = np.where(spread > 0, spread, 1e-6 * np.maximum(abs(positions[0]), 1))
    first_steps = np.where(is_integer, 1.0, spread / _FINENESS)
    # Ridges: a target can outlast its proposal along one, and along no axis.
    oblique = []
    if np.count_nonzero(~is_integer) > 1:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_OBLIQUE_LINES, flat.size))
        chords = np.diff(positions[: _OBLIQUE_LINES + 1], axis=0) / _FINENESS
        oblique = [np.where(is_integer, 0.0, each) for each in (*chords, *(signs * first_steps))]
    for centre in positions[: min(_MOST_CENTRES, math.ceil(_ENOUGH_LINES / flat.size))]:
        for i in range(flat.size):
            yield _Line(flat, proposal, centre, first_steps * (np.arange(flat.size) == i), is_integer[i])
        yield from (_Line(flat, proposal, centre, step, False) for step in oblique if step.any())


class _Line(NamedTuple):
    """The points centre + t · step, for whole t if the line runs along an integer."""

    flat: FlatTarget
    proposal: Proposal
    centre: Floats
    step: Floats
    is_whole: bool

    def finding(self, zooms: int = _MOST_ZOOMS) -> dict[str, str] | None:
        middle = self._probe(0.0)
        t, log_target, log_weight = np.array(sorted([*self._ray(middle, -1), middle, *self._ray(middle, 1)])).T
        gaps = np.gradient(t)
        log_mass = log_target + np.log(gaps)
        log_mass -= np.logaddexp.reduce(log_mass)
        peak = log_mass.argmax()
        if zooms and log_mass[peak] > math.log(0.5) and not (self.is_whole and gaps[peak] == 1):
            # The strides are too long to show the target's shape, as when the centre is a chain stuck far out.
            step = self.step if self.is_whole else self.step * gaps[peak] / _FINENESS
            return self._replace(centre=self.centre + t[peak] * self.step, step=step).finding(zooms - 1)
        return self._judge(t, log_mass, log_weight)

    def _judge(self, t: Floats, log_mass: Floats, log_weight: Floats) -> dict[str, str] | None:
        matters = (log_mass > _LOG_NEGLIGIBLE) & ~np.isnan(log_weight)
        if not matters.any():
            return None
        t, log_mass, log_weight = t[matters], log_mass[matters], log_weight[matters]
        log_weight -= _median(
            np.where(np.isinf(log_weight), 0.0, log_weight), np.exp(log_mass) * np.isfinite(log_weight)
        )
        is_missed = log_weight == math.inf
        is_heavy = ~is_missed & (log_weight > _LOG_LARGE_WEIGHT) & (log_mass + log_weight > _LOG_LARGE_VARIANCE)
        # Heavy weights come first, since a proposal's density may merely have underflowed beyond them.
        if is_heavy.any():
            return _light_tails(self._describe(t[is_heavy][log_mass[is_heavy].argmax()]))
        if np.logaddexp.reduce(log_mass[is_missed]) > _LOG_LEAST_MISSED:
            return _missed_support(self._describe(t[is_missed][log_mass[is_missed].argmax()]))
        return None

    def _describe(self, t: float) -> str:
        return self.flat.describe(self.centre + t * self.step)

    def _probe(self, t: float) -> _Probe:
        position = self.centre + t * self.step
        try:
            log_target = float(self.flat.log_density(position))
            if math.isfinite(log_target):
                point, log_jacobian = (
                    (position, 0.0) if self.proposal.unconstrained else natural_vector(self.flat, position)
                )
                log_proposal = float(np.sum(self.proposal.log_density(point.copy(), point.copy())))
                return _Probe(t, log_target, log_target - log_jacobian - log_proposal)
        except Exception:
            # These points are of our own choosing, so the user's code need not be able to run there.
            pass
        return _Probe(t, -math.inf, math.nan)

    def _ray(self, start: _Probe, sign: int) -> Iterator[_Probe]:
        """Ever longer strides, until the target has been negligible for a while."""
        last, peak, negligible = start, start.log_target, 0
        for _ in range(_MOST_POINTS):
            probe = self._probe(sign * self._beyond(abs(last.t)))
            if probe.log_target == -math.inf < last.log_target:
                yield from self._edge(last, probe)
            yield probe
            log_mass = probe.log_target + math.log(abs(probe.t))
            last, peak = probe, max(peak, log_mass)
            negligible = 0 if log_mass > peak + _LOG_NEGLIGIBLE else negligible + 1
            if negligible == _NEGLIGIBLE_IN_A_ROW:
                return

    def _beyond(self, distance: float) -> float:
        if self.is_whole:
            return distance + 1 if distance < _EVERY_INTEGER_UP_TO else distance * _GROWTH // 1
        return max(distance * _GROWTH, 1.0)

    def _edge(self, inside: _Probe, outside: _Probe) -> Iterator[_Probe]:
        """Close in on where the target ends, since the proposal may end a little sooner."""
        for _ in range(_MOST_POINTS if self.is_whole else _BISECTIONS):
            t = (inside.t + outside.t) // 2 if self.is_whole else (inside.t + outside.t) / 2
            if t in (inside.t, outside.t):
                return
            yield (probe := self._probe(t))
            inside, outside = (probe, outside) if probe.log_target > -math.inf else (inside, probe)


def _median(values: Floats, masses: Floats) -> float:
    order = np.argsort(values)
    below = np.cumsum(masses[order])
    return values[order][np.searchsorted(below, below[-1] / 2)]


def _light_tails(where: str) -> dict[str, str]:
    message = (
        f"The proposal's tails are too light: at {where}, where the target still has mass, its ratio to the "
        f"proposal is over {math.exp(_LOG_LARGE_WEIGHT):,.0f} times the usual. That region is proposed too rarely "
        "for estimates or their errors to be trusted. Use a wider proposal with heavier tails, such as a StudentT."
    )
    return {"kind": "proposal_tails", "message": message}


def _missed_support(where: str) -> dict[str, str]:
    message = (
        f"The proposal misses a part of the support: its density is zero at {where}, where the target has mass, "
        "so the draws leave that part out. Use a proposal that is positive wherever the target is."
    )
    return {"kind": "proposal_support", "message": message}
