"""A user's program, which must run on a bare install and pass ``mypy --strict``."""

import numpy as np

import evtmix
from evtmix import normgpd

x = np.random.default_rng(0).standard_t(4, 2000)
params = normgpd.fit(x, tail_fraction="free")
result: evtmix.FitResult = evtmix.fit(normgpd, x, tail_fraction="free")
quantile: float = normgpd(*params).ppf(0.999)
error: float = result.se["xi"]
low, high = result.bootstrap(50, rng=0).interval(lambda d: evtmix.value_at_risk(d, 0.999))
assert low < quantile < high and evtmix.from_json(result.to_json()) == result
level = evtmix.autofit(x).value_at_risk(0.999)
assert level.low < level.estimate < level.high
print(f"99.9% quantile {quantile:.2f} ({low:.2f} to {high:.2f}); xi ± {error:.3f}")
