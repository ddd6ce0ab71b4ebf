"""The bootstrap, in which every resample repeats the whole fit."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._core.errors import check_choice, check_count, warn
from evtmix._core.law import Tail
from evtmix._core.tables import Report, figure
from evtmix._data.capabilities import require_none
from evtmix._data.observations import Observations
from evtmix._data.reading import check_enough
from evtmix._data.weights import combined
from evtmix._families.adapter import Family
from evtmix._fitting.base import Estimate
from evtmix._fitting.problem import Problem
from evtmix._numerics.arrays import quiet
from evtmix._plots.draws import plot_marginal
from evtmix._series.blocks import Blocks, block_counts, read_blocks
from evtmix._uncertainty.clustering import notes_on_order, tail_shares
from evtmix._uncertainty.ensemble import Ensemble, WholeSample
from evtmix._uncertainty.workers import Seed, Workers, run_tasks

# A 95% interval that spans more of the draws than this has been widened by over a twentieth.
_NOTABLE_SPAN = 0.96


class Bootstrap(Ensemble):
    """The ensemble that `FitResult.bootstrap` returns.

    Attributes
    ----------
    n_resamples, n_failed : int
        How many resamples were drawn, and how many could not be fitted and so have no draw.
    failures : dict
        The number of failures with each message.
    notes : tuple of str
        Advice, with the failures among it.

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.gpd.rvs(0, 1, 0.2, size=500, random_state=1)
    >>> resamples = evtmix.fit(evtmix.gpd, x, fu=0).bootstrap(50, rng=1)
    >>> resamples.draws["xi"].shape, resamples.n_failed
    ((50,), 0)
    """

    _method, _more_draws = "bootstrap", "Raise n_resamples"
    _details = ("n_resamples", "n_failed", "failures", "notes", "_estimates", "_blocks")
    _blocks: tuple[int, float, float] | None = None  # the fields of `Blocks`

    def __init__(
        self,
        family: Family,
        problem: Problem,
        estimate: Estimate,
        outcomes: Sequence[Any],
        blocks: Blocks | None = None,
    ) -> None:
        fits = [outcome for outcome in outcomes if not isinstance(outcome, str)]
        self.failures = dict(Counter(o for o in outcomes if isinstance(o, str)).most_common())
        self.n_resamples, self.n_failed = len(outcomes), len(outcomes) - len(fits)
        notes = []
        if self.failures:
            notes.append(
                f"{self.n_failed:,} of {self.n_resamples:,} resamples could not be fitted, so the "
                f"intervals may be too narrow. The commonest cause: {next(iter(self.failures))}"
            )
        if not fits:
            raise ValueError(notes[0])
        if warned := sum(warns for _, warns, _ in fits):
            notes.append(
                f"{warned:,} resamples gave a fit that would have warned, as with a shape on "
                "its bound. They are kept among the draws."
            )
        if problem.fitter.exceedances_only and len(
            {params["u"] for params, *_ in fits}
        ) > 1 > problem.exceedance_fraction(estimate):
            notes.append(
                "Each draw describes the values above a threshold of its own, and so do interval "
                "and predictive. The risk methods put them all on the whole sample's scale."
            )
        self._blocks = blocks and blocks[:]
        if blocks is None:
            notes += notes_on_order(problem, estimate.params)
        elif (share := blocks.widened(0.95)) > _NOTABLE_SPAN:
            notes.append(
                "The far tail rests on few clusters, so resamples vary too little. To allow for "
                f"that, a 95% interval spans {share:.1%} of the draws."
            )
        self.notes, model = tuple(notes), problem.fitter.model
        self._estimates = {shape.name: estimate.params[shape.name] for shape in model.shapes}
        fractions = np.array([fraction for *_, fraction in fits])
        super().__init__(
            family,
            {s.name: np.array([params[s.name] for params, *_ in fits]) for s in model.shapes},
            [params[model.object_name] for params, *_ in fits] if model.object_name else (),
            problem.options.placement,
            problem.used(estimate),
            WholeSample(problem.request.sample, fractions) if fractions.min() < 1 else None,
        )

    @property
    def block(self) -> int | None:
        """The length of the blocks that were resampled, as given or as chosen, or None."""
        return None if self._blocks is None else self._blocks[0]

    def _span(self, confidence: float) -> float:
        return confidence if self._blocks is None else Blocks(*self._blocks).widened(confidence)

    def _report(self) -> Report:
        rows = [("shape", "estimate", "std. error", "2.5%", "97.5%")]
        for name, values in self._draws.items():
            error = float(values.std())
            low, high = (figure(end, error) for end in self._table_ends(name))
            rows.append((name, figure(self._estimates[name], error), figure(error), low, high))
        blocks = "" if self.block is None else f" in blocks of {self.block:,}"
        counts = f"{self.n_resamples:,} resamples{blocks}, {self.n_failed:,} failed"
        return Report(
            f"Bootstrap of {self._family.name}: {counts}",
            rows,
            (),
            self._with_count_note(self.notes),
        )

    def _plot_shape(self, name: str, axes: Any) -> None:
        plot_marginal(axes[0], name, self._draws[name], "Resamples", estimate=self._estimates[name])


def run_bootstrap(
    family: Family,
    problem: Problem,
    estimate: Estimate,
    n_resamples: int,
    method: str,
    block: int | str | None,
    rng: Seed,
    workers: Workers,
    progress: bool | None,
) -> Bootstrap:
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
    ensemble = Bootstrap(family, problem, estimate, outcomes, blocks)
    if ensemble.n_failed:
        warn(ensemble.notes[0])
    return ensemble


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
    if sample.weights is None:
        found = replace(sample, weights=counts.astype(float), copies=counts, places=None)
        found = found.select(counts > 0).repeated()
    else:
        # Of a row's draws, these many on average are of the same observation as any one of them.
        copies = np.round(1 + (counts - 1) / own).astype(np.intp)
        found = replace(sample, weights=counts.astype(float), copies=copies, places=None).select(
            counts > 0
        )
        weights, each = combined(found.weights, found.unit_weights)
        found = replace(found, weights=weights, unit_weights=each)
    for tail in tails:
        assert found.copies is not None
        beyond = tail.excess(found.values) > 0
        p = tail.mass * (1 - rng.random(np.count_nonzero(beyond)))
        found.values[beyond], found.copies[beyond] = np.sort(tail.quantile(p)), 1
    check_enough(found)
    return replace(found, lattice=0.0) if tails else found


@quiet
def _refit(
    problem: Problem, tails: Sequence[Tail], block: int | None, rng: np.random.Generator
) -> Any:
    """The params, whether their fit warns and the share of the data that it uses; or the reason
    that there are none."""
    try:
        again = replace(problem, sample=resample(problem.sample, tails, rng, block))
        estimate = again.estimate()
    except ValueError as error:
        return str(error)
    return estimate.params, bool(estimate.warnings), again.exceedance_fraction(estimate)
