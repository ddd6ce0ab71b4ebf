"""Measures whose elements each name a member."""

import numpy as np
import pytest

from evtmix._core.law import Tail
from evtmix._risk.distributions import TailOnly, Truncated
from evtmix._risk.measures import Measure, quantiles
from evtmix._risk.members import InTurn, Members

SCALES = np.array([1.0, 2.0, 5.0])


def exponentials(base, members):
    return TailOnly(base.tail._replace(sigma=SCALES[members][None]), 1.0)


LAWS = Members(TailOnly(Tail(1, 0.0, 1.0, 1.0, 0.0), 1.0), exponentials)


def test_each_element_is_of_its_own_member():
    members, p = np.array([2, 0, 2, 2]), np.array([0.1, 0.1, 0.01, 0.1])
    measure, inverse = quantiles(1, p, members).distinct()
    assert measure.argument.size == 3
    found = measure.at(None).of(LAWS)[0, inverse]
    np.testing.assert_allclose(found, -SCALES[members] * np.log(p))


def test_members_can_be_evaluated_in_turn():
    def one(member):
        return Truncated(LAWS.of_members(np.array([member])), 3.0, np.inf)

    cut = Members(LAWS.base, lambda base, members: InTurn(one, members, 1)).resampled()
    members = np.array([1, 2, 1])
    measure = Measure("shortfall", 1, np.array([0.5]), np.zeros(1)).for_each(members)
    np.testing.assert_allclose(measure.at(None).of(cut)[0], 3 + SCALES[members] * (1 + np.log(2)))


def test_a_measure_that_names_no_member_is_refused():
    with pytest.raises(TypeError, match="for each row"):
        quantiles(1, np.array([0.1])).at(None).of(LAWS)
