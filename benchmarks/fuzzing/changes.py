"""Random changes to the parsed contents of a saved text."""

import copy

from scipy import stats

import evtmix
from benchmarks.fuzzing.seeds import LONGEST, SEEDS
from evtmix._families.named import FAMILIES
from evtmix._saving.values import read_family

SCIPY = [name for name, f in vars(stats).items() if isinstance(f, stats.rv_continuous)]
COUNTS = {name: f for name, f in vars(stats).items() if isinstance(f, stats.rv_discrete)}
NUMBERS = [0, 1, 2, 3, -1, 0.5, 30, 1e3, 1e6, 1e9, 1e18, 1e150, 1e308, -1e308, 1e-9, 5e-324]
ODDITIES = [None, True, False, "", "inf", "-inf", "nan", [], {}, [[]], [None], 10**30, 10**400]


def places(item):
    """Every (container, key) inside `item`, but for the middle of long lists."""
    keys = list(item) if isinstance(item, dict) else range(len(item))
    if isinstance(item, list) and len(item) > 8:
        keys = 0, len(item) - 1
    for key in keys:
        yield item, key
        if isinstance(item[key], dict | list):
            yield from places(item[key])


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
        owner[key] = items * min(rng.choice([1, 2, 5000]), LONGEST // 4 // len(str(items)))
        if rng.random() < 0.3:  # NumPy pads every item to the longest word
            owner[key].append("x" * (LONGEST // 8))
    elif isinstance(value, str):
        owner[key] = rng.choice(WORDS + SCIPY + list(FAMILIES))
    else:
        owner[key] = rng.choice(NUMBERS)


def some_call(rng):
    method = rng.choice(["scaled", "maximum", "minimum", "total"])
    if method == "scaled":  # long lists along different axes broadcast to far more than their text
        size = rng.choice([1, 3, 3000])
        loc, scale = (
            rng.choice([v, [v] * size, [[v]] * size]) for v in rng.choices(NUMBERS[:8], k=2)
        )
        return {"method": method, "loc": loc, "scale": scale, "labels": None}
    name = rng.choice(list(COUNTS))
    count = {"scipy": name, "arguments": [*rng.choices(NUMBERS, k=COUNTS[name].numargs), 0]}
    frequency = rng.choice([None, 20, rng.choice(NUMBERS), count])
    return {
        "method": method,
        "frequency": frequency,
        "past_counts": rng.choices(NUMBERS, k=5) if frequency is None else None,
        "periods": rng.choice([1, 1, rng.choice(NUMBERS)]),
        "layer": rng.choice([None, [5, 5], rng.choices(NUMBERS, k=2)]),
        "net": rng.random() < 0.2,
    }


def change_calls(saved, rng):
    """Other calls after the fit, as a derived result has."""
    saved["derived"] = [some_call(rng) for _ in range(rng.choice([1, 1, 2]))] * rng.choice([1, 10])


def change(saved, rng):
    rng.choices([change_part, change_family, change_calls], [8, 1, 1])[0](saved, rng)
