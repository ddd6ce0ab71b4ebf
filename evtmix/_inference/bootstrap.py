"""The bootstrap, in which every resample repeats the whole fit."""

import functools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.errors import check_choice, check_count
from evtmix._core.findings import Finding, note, warning, warnings_in
from evtmix._core.law import Tail
from evtmix._data.capabilities import require_none
from evtmix._data.observations import Observations
from evtmix._data.reading import check_enough
from evtmix._data.weights import combined
from evtmix._fitting.problem import Problem, tail_shares
from evtmix._inference.fit import Fit
from evtmix._inference.shape_draws import SampleBetween, ShapeDraws
from evtmix._inference.workers import Seed, Workers, run_tasks
from evtmix._numerics.arrays import Index, quiet
from evtmix._series.blocks import Blocks, block_counts, read_blocks

# A 95% interval that spans more of the draws than this has been widened by over a twentieth.
_NOTABLE_SPAN = 0.96


class Refit(NamedTuple):
    """A resample's estimate, whether its fit `warns`, and the share of the data that it uses."""

    params: dict[str, Any]
    warns: bool
    fraction: float


@dataclass(frozen=True, eq=False)
class Resamples:
    """The `outcomes` of repeating a `fit`: each a `Refit`, or the reason that there is none."""

    fit: Fit
    outcomes: Sequence[Refit | str]
    blocks: Blocks | None = None

    @cached_property
    def failures(self) -> dict[str, int]:
        return dict(Counter(o for o in self.outcomes if isinstance(o, str)).most_common())

    @cached_property
    def refits(self) -> list[Refit]:
        return [outcome for outcome in self.outcomes if not isinstance(outcome, str)]

    def draws(self) -> ShapeDraws:
        if not (refits := self.refits):
            raise ValueError(self._on_failures)
        problem, model = self.fit.problem, self.fit.problem.fitter.model
        fractions = np.array([refit.fraction for refit in refits])
        return ShapeDraws(
            self.fit.family,
            {s.name: np.array([refit.params[s.name] for refit in refits]) for s in model.shapes},
            tuple(refit.params[model.object_name] for refit in refits) if model.object_name else (),
            problem.options.placement,
            self.fit.used,
            SampleBetween(problem.request.sample, fractions) if fractions.min() < 1 else None,
        )

    def findings(self) -> list[Finding]:
        found = [warning("resamples-failed", self._on_failures)] if self.failures else []
        if warned := sum(refit.warns for refit in self.refits):
            text = (
                f"{warned:,} resamples gave a fit that would have warned, as happens when a "
                "tail's shape is on its bound. They are kept among the draws."
            )
            found.append(note("resamples-warned", text))
        if self.fit.fraction < 1:
            (side,) = self.fit.problem.fitter.sides
            if len({refit.params[side.u] for refit in self.refits}) > 1:
                text = (
                    f"Each draw describes the values {'above' if side.sign > 0 else 'below'} a "
                    "threshold of its own, and so do interval() and predictive. The risk "
                    "methods, such as value_at_risk, allow for this and refer to the whole "
                    "sample."
                )
                found.append(note("thresholds-vary", text))
        if self.blocks is None:
            found += self.fit.findings_on_order
        elif (share := self.blocks.widened(0.95)) > _NOTABLE_SPAN:
            text = (
                "The far tail rests on few clusters, so resamples vary too little. To allow for "
                f"that, a 95% interval spans {share:.1%} of the draws."
            )
            found.append(note("few-clusters", text))
        return found

    @property
    def _on_failures(self) -> str:
        return (
            f"{sum(self.failures.values()):,} of {len(self.outcomes):,} resamples could not be "
            f"fitted, so the intervals may be too narrow. The commonest cause: "
            f"{next(iter(self.failures))}"
        )


def run_bootstrap(
    fit: Fit,
    n_resamples: int,
    method: str,
    block: int | str | None,
    rng: Seed,
    workers: Workers,
    progress: bool | None,
) -> Resamples:
    problem, estimate = fit.problem, fit.estimate
    n_resamples = check_count("n_resamples", n_resamples, 2)
    check_choice("method", method, ("plain", "model"))
    blocks = None
    if block is not None:
        if method == "model":
            raise ValueError(
                "method='model' redraws each extreme on its own, which undoes the clusters that "
                "block= keeps. Use the default, method='plain'."
            )
        blocks = read_blocks(block, problem.sample, tail_shares(problem, estimate.params))
    rest = problem.continuous
    rest.fitter.check_resampling(rest.request)
    redraw = method == "model" and not rest.fitter.confines_data(rest.request)
    if redraw and problem.sample.n_censored == 0:
        require_none(problem.sample, "method='model'", "Use the default, method='plain'.")
        problem = replace(problem, sample=problem.sample.repeated())
    tails = _tails(problem, estimate.params) if redraw and problem.sample.is_plain else []
    task = functools.partial(_refit, replace(problem), tails, blocks.length if blocks else None)
    outcomes = run_tasks(task, n_resamples, rng, workers, progress, "resample")
    return Resamples(fit, outcomes, blocks)


@quiet
def _tails(problem: Problem, params: Mapping[str, Any]) -> list[Tail]:
    """The fitted GPD tails in the data's units."""
    tails = problem.fitter.model.law_at(params).tails()
    return [tail.placed(*problem.options.placement) for tail in tails if tail is not None]


def resample(
    sample: Observations, tails: Sequence[Tail], rng: np.random.Generator, block: int | None = None
) -> Observations:
    """Draw observations with replacement, singly or in blocks, and then redraw from `tails` those
    that lie in them."""
    own = sample.counts
    if block is not None:
        counts = block_counts(sample.size, block, rng)[sample.order]
    elif sample.weights is None:
        counts = np.bincount(rng.integers(sample.size, size=sample.size), minlength=sample.size)
    else:
        counts = rng.multinomial(round(own.sum()), own / own.sum())
    found = with_counts(sample, counts)
    for tail in tails:
        assert found.copies is not None
        beyond = tail.excess(found.values) > 0
        p = tail.mass * (1 - rng.random(np.count_nonzero(beyond)))
        found.values[beyond], found.copies[beyond] = np.sort(tail.quantile(p)), 1
    return replace(found, lattice=0.0) if tails else found


def with_counts(sample: Observations, counts: Index) -> Observations:
    """The resample in which each row was drawn that many times."""
    if sample.weights is None:
        found = replace(sample, weights=counts.astype(float), copies=counts, places=None)
        found = found.select(counts > 0).repeated()
    else:
        # Of a row's draws, these many on average are of the same observation as any one of them.
        copies = np.round(1 + (counts - 1) / sample.counts).astype(np.intp)
        found = replace(sample, weights=counts.astype(float), copies=copies, places=None).select(
            counts > 0
        )
        weights, each = combined(found.weights, found.unit_weights)
        found = replace(found, weights=weights, unit_weights=each)
    return found


def _refit(
    problem: Problem, tails: Sequence[Tail], block: int | None, rng: np.random.Generator
) -> Refit | str:
    return refit(problem, lambda: resample(problem.sample, tails, rng, block))


@quiet
def refit(problem: Problem, draw: Callable[[], Observations]) -> Refit | str:
    """The fit to ``draw()``, or the reason that there is none."""
    try:
        check_enough(sample := draw())
        again = replace(problem, sample=sample)
        estimate = again.estimate()
    except ValueError as error:
        return str(error)
    return Refit(
        estimate.params, bool(warnings_in(estimate.findings)), again.exceedance_fraction(estimate)
    )
