"""Running the manual's code. A ```text block straight after a ```python one is what that prints.

``python -m tests.manual docs/risk.md`` rewrites those blocks, and with no page it does them all.
"""

import contextlib
import io
import math
import re
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_BLOCK = re.compile(r"```python\n(.*?)```(?:\n+```text\n(.*?)```)?", re.DOTALL)
_NUMBER = re.compile(r"(-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?)")
# Searches end a little differently on other processors. A reader would not notice this much.
_TOLERANCE = 2e-3


def run(text):
    """Each block's match and what it prints. Later blocks see the names of earlier ones."""
    names = {}
    for block in _BLOCK.finditer(text):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[1], names)
        yield block, printed.getvalue()


def agree(shown, printed):
    """Whether the words are the same, and the numbers are to within the last digit shown."""
    first, second = (_NUMBER.split(text) for text in (shown, printed))
    if [part.split() for part in first[::2]] != [part.split() for part in second[::2]]:
        return False
    return all(map(_close, first[1::2], second[1::2]))


def _close(shown, printed):
    decimals = re.fullmatch(r"[^.e]*\.(\d+)", shown)
    last_digit = 1.01 * 10.0 ** -len(decimals[1]) if decimals else 0.0
    first, second = (float(number.replace(",", "")) for number in (shown, printed))
    return math.isclose(first, second, rel_tol=_TOLERANCE, abs_tol=last_digit)


def rewrite(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        found = list(run(text))
    for block, printed in reversed(found):
        if block[2] is not None and not agree(block[2], printed):
            text = text[: block.start(2)] + printed + text[block.end(2) :]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        rewrite(page)
