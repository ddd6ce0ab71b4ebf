"""The progress bar of a call that repeats a fit many times."""

import contextlib
import sys
from collections.abc import Callable, Iterator

# The seconds that a call must have run before it shows a bar that was not asked for.
_DELAY = 2


@contextlib.contextmanager
def progress_bar(total: int, progress: bool | None, unit: str) -> Iterator[Callable[[int], object]]:
    """A function to call with each number of `unit`s that have been done.

    Where `progress` is None, a long run shows its bar on a terminal or in a notebook.
    """
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    bar = None
    if watched if progress is None else progress:
        with contextlib.suppress(ImportError):
            from tqdm.auto import tqdm

            bar = tqdm(total=total, unit=unit, delay=0 if progress else _DELAY)
    if bar is None:
        yield lambda done: None
    else:
        with bar:
            yield bar.update
