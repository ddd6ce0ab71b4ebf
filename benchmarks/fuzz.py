"""Fuzz `from_json` with atheris: python -m benchmarks.fuzz [SECONDS], by default 600.

The seeds are saved results of every kind and format version. Each input is given a right checksum,
so that the reader behind it is reached. Reading must give a result or a ValueError, without a
warning, and within the time and memory below. A result that opens must save again as a text that
opens unchanged. One input of each kind that fails is written to build/fuzz, and the exit status is
then 1. It needs the fuzz extra, and Linux.
"""

import collections
import copy
import json
import os
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import tracemalloc
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["evtmix"]):
    import evtmix
    from benchmarks.fuzzing.changes import change
    from benchmarks.fuzzing.seeds import LONGEST, SEEDS
    from evtmix._saving.strict_json import checksum

ROOT = Path(__file__).parents[1]
FOUND = ROOT / "build" / "fuzz"
# Both are far above what any sample takes, even with coverage and allocations traced.
SECONDS = 5
BASE_BYTES, BYTES_PER_BYTE = 20e6, 200
ADDRESS_SPACE = 4 << 30  # so that a huge request is a MemoryError, and spares the machine


def mutate(data, longest, seed):
    """Mostly changes to the parsed contents, as few changes to the bytes leave them JSON."""
    rng = random.Random(seed)
    if rng.random() < 0.15:
        return atheris.Mutate(data, longest)
    saved = (rng.random() < 0.6 and parsed(data)) or copy.deepcopy(rng.choice(SEEDS))
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        if saved:
            change(saved, rng)
    return json.dumps(saved).encode()[:longest]


def parsed(data):
    try:
        saved = json.loads(data)
    except (ValueError, RecursionError):
        return None
    return saved if isinstance(saved, dict) else None


def resealed(data):
    if (saved := parsed(data)) is None:
        return data
    saved.pop("checksum", None)
    try:
        return json.dumps(saved | {"checksum": checksum(saved)}).encode()
    except (OverflowError, RecursionError):
        return data


def ending(text):
    try:
        result = evtmix.from_json(text)
    except ValueError:
        return "refused"
    again = result.to_json()
    assert evtmix.from_json(again).to_json() == again
    return "opened"


class TooSlow(BaseException):
    pass


def give_up(*_):
    raise TooSlow


class Run:
    def __init__(self, seconds):
        self.end = time.monotonic() + seconds
        self.endings, self.failures = collections.Counter(), collections.Counter()
        self.slowest = self.largest = 0

    def __call__(self, data):
        if time.monotonic() > self.end:
            self.finish()
        text = resealed(data)
        (FOUND / "last.json").write_bytes(text)  # in case it never returns from compiled code
        tracemalloc.start()
        start = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        try:
            self.endings[ending(text)] += 1
        except (Exception, TooSlow) as error:
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if Path(frame.filename).is_relative_to(ROOT)]
            last = next(frame for frame in reversed(ours) if frame.name != "give_up")
            self.fail(f"{type(error).__name__}-{Path(last.filename).stem}-{last.name}", text)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        if peak > BASE_BYTES + BYTES_PER_BYTE * len(text):
            self.fail("memory", text)
        self.slowest = max(self.slowest, time.process_time() - start)
        self.largest = max(self.largest, peak)

    def fail(self, kind, text):
        self.endings["failed"] += 1
        self.failures[kind] += 1
        if self.failures[kind] == 1:
            (FOUND / f"{kind}.json").write_bytes(text)
            print("FAILED", kind, flush=True)

    def finish(self):
        print(f"{self.endings.total():,} inputs: {dict(self.endings)} {dict(self.failures) or ''}")
        print(f"At most {self.slowest:.2f} s and {self.largest / 1e6:.1f} MB for one")
        print(f"{time.process_time():.0f} s of processor time in all", flush=True)
        os._exit(bool(self.failures))  # libFuzzer never returns, and takes SystemExit for a crash


def main(seconds=600):
    FOUND.mkdir(parents=True, exist_ok=True)
    corpus = Path(tempfile.mkdtemp(dir=FOUND, prefix="corpus-"))
    for i, seed in enumerate(SEEDS):
        assert ending(resealed(json.dumps(seed))) == "opened", f"seed {i} does not open"
        (corpus / str(i)).write_text(json.dumps(seed))
    warnings.simplefilter("error")
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    signal.signal(signal.SIGPROF, give_up)
    flags = [f"-max_len={LONGEST}", "-len_control=0", "-timeout=120", "-rss_limit_mb=0"]
    flags += ["-verbosity=0", f"-artifact_prefix={FOUND}/"]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], Run(seconds), custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
