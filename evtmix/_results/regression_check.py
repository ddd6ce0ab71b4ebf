"""A regression set beside its data."""

from typing import Any

from evtmix._checks.verdict import as_count
from evtmix._core.pickles import rebuild
from evtmix._core.tables import Report, data_frame
from evtmix._regression.bands import Band, failures
from evtmix._regression.model import Regression
from evtmix._results.check import FitCheck


class RegressionCheck(FitCheck):
    """The usual check on the residuals, with the counts of extremes in bands of each covariate."""

    def __init__(self, owner: Any, model: Regression, bands: list[Band]) -> None:
        super().__init__(model.fit)
        self._owner, self._bands = owner, bands
        codes = [found.message for found in model.findings if found.code == "missing-value-code"]
        self.findings = (*codes, *failures(model, bands))
        self.ok = not self.findings

    def to_frame(self) -> Any:
        """The table of `summary` for pandas: the ``expected`` and ``observed`` counts, by column,
        band and level. The first rows are those of all the residuals."""
        rows = self._rows()
        columns = {name: [row[i] for row in rows] for i, name in enumerate(_NAMES)}
        return data_frame({n: columns[n] for n in _NAMES[3:]}, {n: columns[n] for n in _NAMES[:3]})

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("check of a regression", self._owner)

    @property
    def _title(self) -> str:
        return f"The regression {'passes' if self.ok else 'fails'} its check"

    def _rows(self) -> list[tuple[Any, ...]]:
        verdict, rows = self._fit.verdict, list[tuple[Any, ...]]()
        for tail in verdict.tails:
            for i in range(tail.levels.size)[:: tail.sign]:
                level = f"{'above' if tail.sign > 0 else 'below'} {verdict.place(tail.levels[i])}"
                counts = (verdict.per_weight * v[i] for v in (tail.expected, tail.observed))
                rows.append(("residuals", "all", level, *counts, bool(tail.failed[i])))
        order = list(dict.fromkeys(band.column for band in self._bands))
        bands = sorted(self._bands, key=lambda band: order.index(band.column))
        return rows + [(b.column, b.name, b.level, b.expected, b.observed, b.fails) for b in bands]

    def _report(self) -> Report:
        rows = [(*r[:3], as_count(r[3]), as_count(r[4]), "fails" * r[5]) for r in self._rows()]
        return super()._report()._replace(rows=[(*_NAMES[:5], ""), *rows])


_NAMES = "column", "band", "values", "expected", "observed", "fails"
