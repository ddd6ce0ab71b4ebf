"""Where earlier releases kept the classes and functions that their pickles name.

Importing this module lets pickle find each one at its old place.
"""

import sys
import types
from typing import Any

from evtmix._data.observations import Sample
from evtmix._inference.bayes.point_process import PointProcessPrior, QuantilePrior
from evtmix._inference.shape_draws import average_family
from evtmix._results.bootstrap import Bootstrap
from evtmix._results.posterior import Posterior

_PLACES: dict[str, list[Any]] = {
    "evtmix._core.sample": [Sample],
    "evtmix._uncertainty": [],
    "evtmix._uncertainty.bootstrap": [Bootstrap],
    "evtmix._uncertainty.ensemble": [average_family],
    "evtmix._uncertainty.point_process": [PointProcessPrior, QuantilePrior],
    "evtmix._uncertainty.posterior": [Posterior],
}

for _name, _items in _PLACES.items():
    sys.modules[_name] = _module = types.ModuleType(_name, __doc__)
    vars(_module).update({item.__name__: item for item in _items})
