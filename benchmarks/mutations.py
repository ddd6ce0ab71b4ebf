"""Make one-line changes to the numerical code, and report those that the tests miss.

    python -m benchmarks.mutations [count] [seed]

The first run records which statements each test reaches, in build/mutations. Delete that folder
after changing the package. Each change is then made in a scratch copy of this process, made by
fork, so no file is touched. The copy runs the tests that reach the change, cheapest first, until
one fails or its time is spent. A run that is repeated tries again only what was caught or missed.
"""

import collections
import contextlib
import gc
import json
import os
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
import types

import pytest

# Idle BLAS threads would count against a test's time limit.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.mutating import changes, probe

FOLDER = changes.ROOT / "build" / "mutations"
REACH = FOLDER / "reach.jsonl"
# CPU seconds of tests for each change, and for one that the probe shows to alter a result.
FIRST_SECONDS, FURTHER_SECONDS = 2.5, 12
FEWEST_TESTS = 2  # however long they take
MEMORY = 8 << 30  # bytes, so that a change to a size cannot exhaust the machine

Run = collections.namedtuple("Run", "failed seen")


class Mutations:
    """A pytest plugin that takes over once the tests are collected."""

    def __init__(self, count, seed):
        self.sample = changes.sample(count, seed)
        self.record = FOLDER / f"verdicts-{count}-{seed}.json"
        self.baseline, self.passing, self.failing = probe.Baseline(), set(), set()

    def pytest_collection(self):
        probe.install()

    def pytest_runtestloop(self, session):
        self.items = {item.nodeid: item for item in session.items}
        rows = {row["test"]: row for row in map(json.loads, REACH.read_text().splitlines())}
        self.seconds = {test: row["alone"] + 0.003 for test, row in rows.items()}
        self.reaching = collections.defaultdict(set)
        for test in rows.keys() & self.items.keys():
            for statement in rows[test]["statements"]:
                self.reaching[statement].add(test)
        gc.unfreeze()
        self.functions = [f for f in gc.get_objects() if type(f) is types.FunctionType]
        gc.freeze()
        verdicts = json.loads(self.record.read_text()) if self.record.exists() else {}
        for change in self.sample:
            verdict, evidence = verdicts.get(change.name, (None, None))
            if verdict != "unaltered":
                verdicts[change.name] = verdict, evidence = self.judge(change, evidence)
                self.record.write_text(json.dumps(verdicts, indent=1))
            print(f"{verdict:<10}{change.name}  [{evidence}]", flush=True)
        report({change: verdicts[change.name][0] for change in self.sample})
        return True

    def tests_for(self, change):
        """Cheapest first, but each further case of one test function counts as dearer."""
        tests = set().union(*(self.reaching[f"{change.module}:{n}"] for n in change.lines))
        cases, price = collections.Counter(), {}
        for test in sorted(tests - self.failing, key=lambda test: (self.seconds[test], test)):
            function = test.partition("[")[0]
            cases[function] += 1
            price[test] = (self.seconds[test] + 0.01) * cases[function]
        return sorted(price, key=price.get)

    def take(self, tests, seconds):
        taken = []
        while tests and (len(taken) < FEWEST_TESTS or self.seconds[tests[0]] <= seconds):
            seconds -= self.seconds[tests[0]]
            taken.append(tests.pop(0))
        return taken

    def judge(self, change, caught_before=None):
        """The verdict, with the test that failed or the call whose result was altered."""
        tests = self.tests_for(change)
        if not tests:
            return "missed", "no test reaches it"
        if caught_before in tests:
            tests.insert(0, tests.pop(tests.index(caught_before)))
        altered = None
        for seconds in (FIRST_SECONDS, FURTHER_SECONDS):
            batch = self.take(tests, seconds)
            run = self.run(batch, change)
            if run.failed:
                self.run_unchanged([run.failed])
                return ("caught", run.failed) if run.failed in self.passing else self.judge(change)
            if not altered and run.seen:
                self.run_unchanged(batch)
                altered = self.baseline.first_difference(run.seen)
                if not altered:
                    return "unaltered", f"{len(run.seen)} results agree"
        return "missed", altered or "no public result to compare"

    def run_unchanged(self, tests):
        while tests := [t for t in tests if t not in self.passing and t not in self.failing]:
            run = self.run(tests)
            if run.failed:
                print(f"Left out, since it fails here with no change: {run.failed}", flush=True)
                self.failing.add(run.failed)
            else:
                self.passing.update(tests)
                self.baseline.add(run.seen)

    def run(self, tests, change=None):
        """Run tests in a forked copy. The test that is running when it dies has failed."""
        with tempfile.TemporaryFile() as file:
            if not (child := os.fork()):
                try:
                    self.run_here(tests, change, file)
                finally:
                    os._exit(0)
            try:
                os.waitpid(child, 0)
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(child, signal.SIGKILL)  # any workers that its tests left
            file.seek(0)
            assert file.peek(), f"Could not make the change {change}"
            while file.peek():
                last = pickle.load(file)
        return Run(*last)

    def run_here(self, tests, change, file):
        os.setpgrp()
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        if change:
            changes.apply(change, self.functions)
        probe.SEEN.clear()
        items = [self.items[test] for test in tests]
        for item, following in zip(items, [*items[1:], None], strict=False):
            pickle.dump((item.nodeid, None), file)
            file.flush()
            # Either signal ends the process: one stops an endless loop, and the other a deadlock.
            limit = 4 + 4 * self.seconds[item.nodeid]
            signal.setitimer(signal.ITIMER_PROF, limit)
            signal.setitimer(signal.ITIMER_REAL, 8 * limit)
            item.config.hook.pytest_runtest_protocol(item=item, nextitem=following)
            if item.session.testsfailed:
                return
        pickle.dump((None, probe.SEEN), file)
        file.flush()


def report(verdicts):
    layers = collections.defaultdict(collections.Counter)
    for change, verdict in verdicts.items():
        layers[change.module.split(".")[1]][verdict] += 1
    total = collections.Counter(verdicts.values())
    print(f"\n{'layer':<14}{'caught':>8}{'missed':>8}{'unaltered':>11}")
    for layer, counts in [*sorted(layers.items()), ("all", total)]:
        print(f"{layer:<14}{counts['caught']:>8}{counts['missed']:>8}{counts['unaltered']:>11}")
    share = total["caught"] / max(total["caught"] + total["missed"], 1)
    print(f"\nThe tests catch {share:.1%} of the changes that alter a result; the target is 90%.")


def main(count=200, seed=0):
    os.chdir(changes.ROOT)
    if not REACH.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        partial = REACH.with_suffix(".partial")
        partial.unlink(missing_ok=True)
        recorder = [sys.executable, "-m", "benchmarks.mutating.reach", f"--reach={partial}"]
        subprocess.run([*recorder, "-q"], check=True)
        partial.rename(REACH)
    options = ["-qq", "-s", "--tb=no", "-p", "no:cacheprovider", "-p", "no:faulthandler"]
    options += ["-o", "python_files=test_*.py"]
    return pytest.main(options, plugins=[Mutations(count, seed)])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
