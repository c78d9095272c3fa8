"""Rows that sum up other rows: totals, means and the like, known by label and by arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inlm_fem.files.tables.columns import BLANK, distinct, search, select
from inlm_fem.files.tables.numbers import parse_numbers

_SURE_WORDS = (
    "(?:grand |sub-? ?|sous-)?tota(?:ls?|le|al)|(?:gesamt|zwischen|teil)?summe|sum|gesamt|somme"
    "|s[ou]ma|mean|average|avg|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|median"
    r"|min|max|minimum|maximum|count|variance|st(?:an)?d?(?:ard)?\.? ?(?:dev|err|abw)[a-z]*|std"
    "|Σ|∑|Ø|⌀|итого|всего|среднее|合计|合計|总计|小计|小計|平均"
)
_DOUBTFUL_WORDS = (
    r"s\.?d|se|sem|rsd|cv|ci|iqr|var|range|overall|percentile|quartile|ergebnis|mittel|m[eé]dia"
    "|[eé]cart.type"
)
SURE_LABEL = rf"^\s*(?:{_SURE_WORDS})\.?(?: \d{{4}}| values?| of .*| ?[(±].*)?:?\s*$"
"""At the end of a table, this needs no arithmetic."""
_LABEL = rf"(?:^|[\s(:-])(?:{_SURE_WORDS}|{_DOUBTFUL_WORDS})(?:$|[\s(:./-])|^\s*n:?\s*$"

_JUDGED_COLUMNS = 5
_LAST_ROWS = 8
_WINDOW = 256
_FEW = 0.3
_AGREEING_SHARE = 0.75
_DIGITS = 12
# How likely a reading may be to agree with a statistic so well by chance.
_CHANCE_LABELLED, _CHANCE_UNLABELLED = 1e-2, 1e-6


def summary_rows(
    columns: Sequence[Sequence[str]], numeric: list[int], separator: str
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the rows that sum up others, and of those that only their label says so of."""
    suspect, labelled, sure, summary = np.zeros((4, len(columns[0])), dtype=bool)
    labels = []
    for index, cells in enumerate(columns):
        if index not in numeric[1:]:
            found = search(cells, _LABEL)
            labelled |= found
            labels.append((np.flatnonzero(found), *distinct(select(cells, found))))
            if index in numeric:  # In place of a number, it can be nothing else.
                summary |= found
            elif (gaps := search(cells, BLANK)).mean() < _FEW:
                suspect |= gaps
    numbers = [parse_numbers(columns[k], separator)[0] for k in numeric[-_JUDGED_COLUMNS:]]
    with np.errstate(all="ignore"):
        summary |= _proven(numbers, suspect | labelled | _like_sums(numbers, len(sure)), labelled)
        summary |= _proven_at_the_end(numbers, summary)
    for rows, texts, which in labels:
        uses, proofs = np.bincount(which), np.bincount(which, summary[rows])
        is_sure = search(texts, SURE_LABEL)
        summary[rows] |= (is_sure & (2 * proofs >= uses))[which]
        # An experiment may well be called "max", but then not in one row only.
        sure[rows] |= (is_sure & (uses == 1))[which]
    # In a block of statistics at the end, one that is known vouches for the others.
    end = np.logical_and.accumulate((summary | labelled)[::-1])[::-1]
    known = end & (summary | sure)
    summary |= end & np.logical_or.accumulate(known)
    if summary.all():
        summary[:] = False
    return summary, sure & ~summary


def _like_sums(numbers: list[np.ndarray], count: int) -> np.ndarray:
    """Rows that are about the sum of all rows since the last such row."""
    found, start, window = np.zeros(count, dtype=bool), 0, _WINDOW
    while len(numbers) > 1 and start < count:
        close, rows = 0, slice(start, start + window)
        for column in numbers:
            terms = np.nan_to_num(column[rows])
            close = close + (np.abs(np.cumsum(terms) - 2 * terms) < 1e-3 * np.abs(terms))
        hits = 2 + np.flatnonzero(np.greater_equal(close, _AGREEING_SHARE * len(numbers))[2:])
        if len(hits):
            found[start + hits[0]] = True
            start, window = start + hits[0] + 1, _WINDOW
        elif rows.stop < count:
            window *= 16
        else:
            break
    return found


@dataclass(frozen=True)
class _Block:
    """Of some rows in one column. Each field has an entry for each row that is judged."""

    count: np.ndarray
    total: np.ndarray
    squares: np.ndarray  # about the mean
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, column: np.ndarray, starts: np.ndarray, chosen: np.ndarray) -> "_Block":
        """The column is cut at `starts`, and the `chosen` pieces are taken."""
        present = np.isfinite(column)
        count = np.add.reduceat(present, starts, dtype=float)
        total = np.add.reduceat(np.where(present, column, 0), starts)
        means = np.repeat(total / count, np.diff(starts, append=len(column)))
        squares = np.add.reduceat(np.where(present, column - means, 0) ** 2, starts)
        low, high = np.fmin.reduceat(column, starts), np.fmax.reduceat(column, starts)
        return cls(*(field[chosen] for field in (count, total, squares, low, high)))

    @classmethod
    def above_last(cls, column: np.ndarray, rows: int) -> "_Block":
        """For each of the last rows, all that stand above it."""
        starts = np.r_[0, len(column) - rows : len(column)]
        pieces = cls.of(column, starts, np.arange(rows))
        count, total = np.cumsum(pieces.count), np.cumsum(pieces.total)
        low, high = np.fmin.accumulate(pieces.low), np.fmax.accumulate(pieces.high)
        return cls(count, total, np.full(rows, np.nan), low, high)

    def distances(self, values: np.ndarray) -> np.ndarray:
        """From each kind of statistic. A row may sum some columns and average others."""
        # The terms of a sum may have had more digits than the file shows.
        from_total = np.abs(values - self.total) / np.sqrt(self.count)
        deviations = [np.sqrt(self.squares / (self.count - lost)) for lost in (0, 1)]
        return np.array(
            [
                np.fmin(from_total, np.abs(values - self.total / self.count)),
                *(np.abs(values - other) for other in (*deviations, self.low, self.high)),
            ]
        )


def _proven(numbers: list[np.ndarray], suspect: np.ndarray, labelled: np.ndarray) -> np.ndarray:
    """The suspects that are a statistic of the rows just above them, just below, or of all."""
    proven = np.zeros(len(suspect), dtype=bool)
    if not numbers or suspect.all() or not suspect.any():
        return proven
    begins = ~suspect & np.r_[True, suspect[:-1]]
    starts, above = np.flatnonzero(begins[~suspect]), np.cumsum(begins)[suspect] - 1
    values = [column[suspect] for column in numbers]
    for cuts, chosen in ((starts, above), (starts, above + 1), (starts[:1], above)):
        chosen = chosen.clip(0, len(cuts) - 1)
        blocks = [_Block.of(column[~suspect], cuts, chosen) for column in numbers]
        proven[suspect] |= _agree(values, blocks, labelled[suspect])
    return proven


def _proven_at_the_end(numbers: list[np.ndarray], summary: np.ndarray) -> np.ndarray:
    """A sum or mean of all rows, whatever its label, and the statistics that follow it."""
    rows = np.flatnonzero(~summary)
    last = rows[max(len(rows) - _LAST_ROWS, 3) :]
    if numbers and len(last):
        blocks = [_Block.above_last(column[rows], len(last)) for column in numbers]
        found = _agree([column[last] for column in numbers], blocks, summary[last])
        if found.any():
            suspect = summary | (np.arange(len(summary)) >= last[found.argmax()])
            return _proven(numbers, suspect, suspect)
    return np.zeros_like(summary)


def _agree(values: list[np.ndarray], blocks: list[_Block], labelled: np.ndarray) -> np.ndarray:
    """Whether most of a row's numbers are one kind of statistic, and not by chance."""
    rounding = np.array([_rounding(column) for column in values])
    distances = np.array([b.distances(v) for b, v in zip(blocks, values, strict=True)])
    spread = np.array([block.high - block.low for block in blocks])
    judged = np.isfinite(values) & (spread > 0)
    # The axes are the kind of statistic, the column and the row.
    agrees = (distances.swapaxes(0, 1) <= rounding) & judged
    chances = np.where(agrees, np.minimum(2 * rounding / spread, 1), 1)
    most = agrees.sum(axis=1) >= _AGREEING_SHARE * judged.sum(axis=0)
    with_label = most & (chances.prod(axis=1) < _CHANCE_LABELLED)
    sharp = (chances < _CHANCE_LABELLED).sum(axis=1) > 1
    # A reading may well be the least or greatest in every column, so that needs a label.
    without = (most & sharp & (chances.prod(axis=1) < _CHANCE_UNLABELLED))[:-2]
    return np.where(labelled, with_label.any(axis=0), without.any(axis=0))


def _rounding(values: np.ndarray) -> np.ndarray:
    """Half a unit in the last digit that is not zero, and at most one half."""
    magnitude = 10 ** np.floor(np.log10(np.where(values == 0, 1, np.abs(values))))
    leading, digits = values / magnitude, np.full(len(values), _DIGITS)
    for fewer in reversed(range(_DIGITS)):
        digits[np.abs(leading.round(fewer) - leading) < 1e-14] = fewer
    return 0.501 * np.minimum(magnitude / 10.0**digits, 1)
