"""The note that a fit's exceedances cluster, which every interval but a block bootstrap's needs.

It is made on demand and is no part of an estimate, which is the same in any order of the data.
"""

from collections.abc import Mapping
from typing import Any

from evtmix._fitting.checking import gpd_tails
from evtmix._fitting.problem import Problem
from evtmix._numerics.arrays import quiet
from evtmix._series.dependence import clustering_notes


@quiet
def tail_shares(problem: Problem, params: Mapping[str, Any]) -> dict[int, float]:
    """By sign, the share of the rows in each GPD tail. With none, all count as an upper one."""
    points, shares = problem.request.sample.points, {}
    for tail in gpd_tails(problem.fitter.model.law_at(params)):
        start, stop = points.rows_beyond(tail.sign, tail.start)
        shares[tail.sign] = float(stop - start) / points.x.size
    return shares or {1: 1.0}


@quiet
def notes_on_order(problem: Problem, params: Mapping[str, Any]) -> tuple[str, ...]:
    return clustering_notes(problem.sample, tail_shares(problem, params))
