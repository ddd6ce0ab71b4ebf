"""Write the site's sources into a folder: python docs/site/sources.py FOLDER.

The README is the front page, and its table of pages is the contents. The reference comes from
``__all__``, and each example is run for its output and its figure.
"""

import ast
import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import evtmix
import evtmix.typing
from evtmix._families.named import EXAMPLES

DOCS = Path(__file__).parents[1]
# For a page with no sections to list, whose code and formulas need the width.
WIDE = "html_theme.sidebar_secondary.remove: true"


def write(path, *blocks):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def contents(names, caption=""):
    options = ":hidden:\n" + (caption and f":caption: {caption}\n")
    return "```{toctree}\n" + options + "\n" + "\n".join(names) + "\n```"


def relinked(text):
    """Links that work in a clone, as links that work in the site."""
    text = re.sub(r"\]\((?:docs/)?examples/?\)", "](examples/index.md)", text)
    text = re.sub(r"\]\((?:docs/)?(examples/\w+)\.py\)", r"](\1.md)", text)
    return text.replace("](docs/", "](").replace("](../README.md", "](index.md")


def write_manual(folder):
    pages = sorted(DOCS.glob("*.md"))
    for page in pages:
        write(folder / page.name, relinked(page.read_text(encoding="utf-8")))
    for path in (*DOCS.glob("*.png"), DOCS.parent / "LICENSE"):
        shutil.copy(path, folder)
    readme = relinked((DOCS.parent / "README.md").read_text(encoding="utf-8"))
    write(folder / "index.md", readme, contents(["manual", "examples/index", "families", "api"]))
    table = re.search(r"^## Manual\n+((?:\|.*\n)+)", readme, re.MULTILINE)[1]
    listed = re.findall(r"\]\(([\w-]+)\.md\)", table)
    names = dict.fromkeys([*listed, *(page.stem for page in pages)])
    write(folder / "manual.md", "# Manual", table, contents(names))


def write_examples(folder):
    """Each script is given the name of a file for its figure, which it may ignore."""
    folder.mkdir()
    rows = {}
    for script in sorted(DOCS.glob("examples/*.py")):
        source, figure = script.read_text(encoding="utf-8"), f"{script.stem}.png"
        title = ast.get_docstring(ast.parse(source)).splitlines()[0].rstrip(".")
        shutil.copy(script, folder)
        command = [sys.executable, "-X", "utf8", "-u", script.name, figure]
        run = subprocess.run(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8"
        )
        if run.returncode:
            sys.exit(f"{script} failed:\n{run.stdout}")
        output = run.stdout.replace(f"{folder.resolve()}/", "")  # as warnings name the script
        write(
            folder / f"{script.stem}.md",
            f"---\n{WIDE}\n---",
            f"# {title}",
            f"`python docs/examples/{script.name}` runs this in a clone.",
            f"```python\n{source}```",
            f"## Output\n\n```text\n{output}```",
            f"![{title}]({figure})" if (folder / figure).exists() else "",
        )
        rows[script.stem] = f"- [{title}]({script.stem}.md)"
    write(folder / "index.md", "# Examples", "\n".join(rows.values()), contents(rows))


def write_entry(folder, module, name, directive, *more):
    heading = f"{name}\n{'=' * len(name)}"
    layout = "" if "autoclass" in directive else f":{WIDE}"
    blocks = layout, heading, f".. currentmodule:: {module}", directive, *more
    write(folder / "api" / f"{module}.{name}.rst", *blocks)


def summary(title, module, names):
    """A table of names and their first lines, which puts their pages in the contents."""
    rows = "".join(f"\n   {name}" for name in names)
    options = f"   :toctree: api\n   :caption: {title}\n   :signatures: none"
    heading = f"{title}\n{'-' * len(title)}"
    return f"{heading}\n\n.. currentmodule:: {module}\n\n.. autosummary::\n{options}\n{rows}"


def draw_family(dist, path):
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    middle, far = figure.subplots(1, 2)
    x = np.linspace(*dist.ppf([0.002, 0.99]), 600)
    middle.plot(x, dist.pdf(x))
    middle.set(xlabel="x", ylabel="Density", ylim=(0, None))
    x = np.linspace(*dist.ppf([0.002, 0.9999]), 600)
    far.semilogy(x, dist.sf(x))
    far.set(xlabel="x", ylabel="Probability above x")
    figure.savefig(path, dpi=100)


def write_families(folder, families):
    for name, family in families.items():
        shapes = re.sub(r"\bphiu[lr]?\b", r"\g<0>=None", family.shapes)
        write_entry(
            folder,
            "evtmix",
            name,
            f".. autofunction:: {name}({shapes}, loc=0, scale=1)",
            f".. figure:: {name}.png\n\n   The distribution in the example.",
            f"Its methods, ``fit`` among them, are those of `{type(family).__name__}`.",
        )
        dist = eval(f"{name}({EXAMPLES[family.name]})", dict(vars(evtmix)))
        draw_family(dist, folder / "api" / f"{name}.png")
    write(
        folder / "families.rst",
        "Families\n========",
        ":doc:`models` says which suits which data, and how to build others.",
        summary("Named families", "evtmix", families),
    )


def write_reference(folder, public):
    functions = [name for name, value in public.items() if not inspect.isclass(value)]
    classes = [name for name in public if name not in functions]
    results = [name for name in evtmix.typing.__all__ if name not in public]
    for name in functions:
        write_entry(folder, "evtmix", name, f".. autofunction:: {name}")
    for module, names in (("evtmix", classes), ("evtmix.typing", results)):
        for name in names:
            # The constructors of results are private, and scipy documents its own members.
            signature = "()" * (name in evtmix.typing.__all__)
            inherited = "BaseException, rv_continuous, rv_generic, rv_frozen"
            options = f"   :members:\n   :inherited-members: {inherited}"
            write_entry(folder, module, name, f".. autoclass:: {name}{signature}\n{options}")
    write(
        folder / "api.rst",
        "Reference\n=========",
        "These names and the :doc:`families <families>` are the whole public interface.",
        summary("Functions", "evtmix", functions),
        summary("Classes", "evtmix", classes),
        summary("Types of results", "evtmix.typing", results),
        ".. automodule:: evtmix.typing",
    )


def main(folder):
    folder.mkdir(parents=True)
    public = {name: getattr(evtmix, name) for name in evtmix.__all__}
    families = {k: v for k, v in public.items() if isinstance(v, evtmix.typing.Family)}
    write_manual(folder)
    write_reference(folder, {k: v for k, v in public.items() if k not in families})
    write_families(folder, families)
    write_examples(folder / "examples")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
