"""Extreme value mixture distributions that drop into scipy.stats."""

from evtmix._core.errors import FitWarning

__all__ = ["FitWarning"]
