"""A pytest plugin that fails any test, fixture or test module that draws numbers with no seed.

It watches NumPy's global state, which scipy draws from by default, and each generator that
``default_rng`` makes with no seed, as evtmix does by default. It cannot see into other processes.
"""

import contextlib
import pickle
import traceback
from pathlib import Path

import numpy as np
import pytest

TESTS = Path(__file__).parent
_default_rng, _seed = np.random.default_rng, np.random.seed
_watches = []


def _global_state():
    return pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002


class Watch:
    """`start` is the global state, or None once the test has seeded it."""

    def __init__(self):
        self.start, self.drew_globally, self.generators = _global_state(), False, []

    def look(self):
        self.drew_globally |= self.start not in (None, _global_state())

    def faults(self):
        self.look()
        found = [
            f"It drew from a generator with no seed, made at {place}. Pass rng=0 or another seed."
            for generator, state, place in self.generators
            if generator.bit_generator.state != state
        ]
        if self.drew_globally:
            found.append(
                "It drew from NumPy's global state, as rvs, stats.goodness_of_fit and stats.fit do "
                "by default. Pass random_state=0 or another seed. If the call takes none, call "
                "np.random.seed in the test first."
            )
        return list(dict.fromkeys(found))


def default_rng(seed=None):
    generator = _default_rng(seed)
    if seed is None and _watches:
        stack = traceback.extract_stack()[:-1]
        own = [f for f in stack if TESTS in Path(f.filename).parents and f.filename != __file__]
        frame = (own or stack)[-1]
        place = f"{frame.filename}:{frame.lineno}"
        _watches[-1].generators.append((generator, generator.bit_generator.state, place))
    return generator


def seed(seed=None):
    for watch in _watches:
        watch.look()
        watch.start = _global_state() if seed is None else None
    _seed(seed)


@contextlib.contextmanager
def only_seeded(name, watch=None):
    """Fail if the block draws numbers with no seed. It may go on with an earlier `watch`."""
    _watches.append(watch := watch or Watch())
    try:
        yield
    finally:
        _watches.pop()
    if faults := watch.faults():
        heading = f"{name} drew random numbers with no seed, so its result can vary between runs."
        pytest.fail("\n".join([heading, *faults]), pytrace=False)


_WATCH = pytest.StashKey[Watch]()


def pytest_configure(config):
    patch = pytest.MonkeyPatch()
    patch.setattr(np.random, "default_rng", default_rng)
    patch.setattr(np.random, "seed", seed)
    config.add_cleanup(patch.undo)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    if not isinstance(collector, pytest.Module):
        return (yield)
    try:
        with only_seeded(f"The top level of {collector.nodeid}"):
            report = yield
    except pytest.fail.Exception as failure:
        report.outcome, report.longrepr = "failed", str(failure)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    item.stash[_WATCH] = Watch()
    with only_seeded(f"A fixture of {item.nodeid}", item.stash[_WATCH]):
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    watch = item.stash[_WATCH]
    del item.stash[_WATCH]
    with only_seeded(item.nodeid, watch):
        return (yield)
