"""Fuzz `from_json` with atheris: python -m benchmarks.fuzz [SECONDS], by default 600.

The seeds are the samples of both format versions in tests/saved. Each input is given a right
checksum, so that the reader behind it is reached. Reading must give a result or a ValueError,
without a warning, and within the time and memory below. One input of each kind that fails is
written to build/fuzz, and the exit status is then 1. It needs the fuzz extra, and Linux.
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
from scipy import stats

with atheris.instrument_imports(include=["evtmix"]):
    import evtmix
    from evtmix._families.named import FAMILIES
    from evtmix._saving.strict_json import checksum
    from evtmix._saving.values import read_family

ROOT = Path(__file__).parents[1]
FOUND = ROOT / "build" / "fuzz"
LONGEST = 60_000  # bytes of input
# Both are far above what any sample takes, even with coverage and allocations traced.
SECONDS = 5
BASE_BYTES, BYTES_PER_BYTE = 20e6, 200
ADDRESS_SPACE = 4 << 30  # so that a huge request is a MemoryError, and spares the machine

SCIPY = [name for name, f in vars(stats).items() if isinstance(f, stats.rv_continuous)]
NUMBERS = [0, 1, 2, 3, -1, 0.5, 30, 1e3, 1e6, 1e9, 1e18, 1e150, 1e308, -1e308, 1e-9, 5e-324]
ODDITIES = [None, True, False, "", "inf", "-inf", "nan", [], {}, [[]], [None], 10**30, 10**400]


def shortened(item):
    """Lists of draws, cut so that they do not take up the run."""
    if isinstance(item, dict):
        return {key: shortened(value) for key, value in item.items()}
    return [shortened(part) for part in item[:4]] if isinstance(item, list) else item


def seeds():
    for path in sorted(ROOT.glob("tests/saved/v*/**/*.json")):
        saved = json.loads(path.read_text())
        if len(path.read_text()) > LONGEST / 4:
            saved |= {key: shortened(saved[key]) for key in ("draws", "fractions") if key in saved}
        yield saved


def places(item):
    """Every (container, key) inside `item`, but for the middle of long lists."""
    keys = list(item) if isinstance(item, dict) else sorted({0, len(item) - 1}) if item else ()
    for key in keys:
        yield item, key
        if isinstance(item[key], dict | list):
            yield from places(item[key])


SEEDS = list(seeds())
PARTS = [(key, owner[key]) for seed in SEEDS for owner, key in places(seed)]
WORDS = sorted(
    {word for part in PARTS for word in part if isinstance(word, str) and len(word) < 20}
    | {*evtmix.Centres._fields, "simple", "beta1", "gamma2", "copula", "logtrans", "uniform"}
    | {"floc", "fscale", "ensemble", "refine", "knots", "nseg", "penalty", "components", "eqd"}
)


def some_family(rng, depth):
    if depth == 0:
        ours = rng.random() < 0.3
        return {"name": rng.choice(list(FAMILIES))} if ours else {"scipy": rng.choice(SCIPY)}
    builder = rng.choice(["splice", "cdfmix", "transformed", "with_atom"])
    others = [some_family(rng, 0) for _ in range(rng.randint(1, 5) * (builder == "cdfmix"))]
    return {"builder": builder, "parts": [some_family(rng, depth - 1), *others]}


def shapes_of(described):
    """The names that a family's values go by, or none if it is refused."""
    try:
        return (read_family(described).shapes or "").replace(",", "").split()
    except (ValueError, TypeError):
        return []


def change_family(saved, rng):
    """Another family, as the fit's or as a prior's, with a value for each of its shapes."""
    family = some_family(rng, rng.choice([0, 0, 1, 1, 1, 1, 2, 3, 6, 12]))
    values = {name: rng.choice([0.1, 0.5, 0.5, 1, 2]) for name in shapes_of(family)}
    if values:
        values[rng.choice(list(values)[:2])] = rng.choice(NUMBERS)
    if "scipy" in family or rng.random() < 0.2:
        prior = {"family": family, "arguments": [*values.values(), 0, 1]}
        saved["options"] = {"method": "tail", "priors": {"type": "priors", "xi": prior}}
    elif "params" in saved:
        saved |= {"family": family, "params": values, "options": {}, "guesses": {}, "draws": None}
        saved |= {"candidates": {}, "profile": []}
    else:
        saved |= {"family": family, "draws": {name: [v, v] for name, v in values.items()}}


def change_part(saved, rng):
    owner, key = rng.choice(list(places(saved)))
    value, kind = owner[key], rng.randrange(8)
    if kind == 0:
        del owner[key]
    elif kind == 1:
        owner[key] = copy.deepcopy(rng.choice(ODDITIES + WORDS[:: rng.randint(5, 9)]))
    elif kind == 2:  # what another sample has under this key
        owner[key] = copy.deepcopy(rng.choice([v for k, v in PARTS if k == key] or ODDITIES))
    elif kind == 3 and isinstance(owner, dict):
        owner[rng.choice(WORDS)] = copy.deepcopy(rng.choice([*NUMBERS, *WORDS, value]))
    elif kind == 4:  # a long list shows a cost that grows faster than the text
        items = value if isinstance(value, list) else [value]
        owner[key] = items * min(rng.choice([1, 2, 5000]), LONGEST // 2 // len(str(items)))
        if rng.random() < 0.3:  # NumPy pads every item to the longest word
            owner[key].append("x" * (LONGEST // 4))
    elif isinstance(value, str):
        owner[key] = rng.choice(WORDS + SCIPY + list(FAMILIES))
    else:
        owner[key] = rng.choice(NUMBERS)


def mutate(data, longest, seed):
    """Mostly changes to the parsed contents, as few changes to the bytes leave them JSON."""
    rng = random.Random(seed)
    if rng.random() < 0.15:
        return atheris.Mutate(data, longest)
    saved = (rng.random() < 0.6 and parsed(data)) or copy.deepcopy(rng.choice(SEEDS))
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        if saved:
            (change_family if rng.random() < 0.1 else change_part)(saved, rng)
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
            evtmix.from_json(text)
            self.endings["opened"] += 1
        except ValueError:
            self.endings["refused"] += 1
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
