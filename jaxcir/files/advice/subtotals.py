"""Rows such as "All species" or "All sites", which only their catches show to be sums of other rows."""

from collections.abc import Sequence

import numpy as np

from jaxcir.files.counts.frame import PLACES, Frame
from jaxcir.files.layouts.groups import combined, first_change
from jaxcir.files.options import Condition
from jaxcir.files.roles.columns import Column, guess_role
from jaxcir.files.roles.headings import words_of
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.shells import as_command
from jaxcir.files.sources.cells import listing

# A sum is among the largest, and shows in its first catches. A few animals may add up by chance.
_MOST_SUMS, _MOST_CATCHES_TRIED, _FEWEST_SUMMED, _NEARLY_ALWAYS = 8, 200, 20, 0.9
_CHANCE_OF_A_COPY = 1e-4
_CLOSE, _CHANCE_OF_CLOSE = 0.25, 0.002


def doubt_subtotals(sheet: Sheet, frame: Frame) -> None:
    """Rows that `where` left out may be among the parts of a sum that it kept."""
    if not frame.counts or not (frame.order or frame.has_passes_across):
        return
    whole = sheet.columns_with([one.row for one in sheet.unchosen])
    pooled = [c for c in sheet.having("species", "trait", "ignore") if guess_role(c) in ("species", "trait")]
    chosen_by = {name for one in sheet.unchosen for name in one.failed}
    kinds = [whole[c] for c in dict.fromkeys([*frame.kinds, *frame.unsure, *pooled, *sheet.having("species")])]
    labels = kinds + frame.visit_labels(whole)
    labels += [whole[c] for c in sheet.columns if c not in frame.visit and (c is frame.order or c.name in chosen_by)]
    counts = np.nan_to_num(np.stack([whole[column].values for column in frame.counts], 1))
    named = [c for c in dict.fromkeys(labels) if (c in kinds or c.role in PLACES) and not c.is_numeric]
    for column in (column for column in named if len(column.texts) > 1):
        sums = _sums(column, labels, counts, are_kinds=column in kinds)
        if not sums and column in kinds and len(kinds) > 1:  # "All species" may be of all stages too
            sums = _sums(column, [label for label in labels if label not in kinds], counts, are_kinds=True)
        kept = {text.casefold() for text in column.cells[: len(sheet.lines)]}
        for what in dict.fromkeys(sums.values()) if len(kept) > 1 else ():
            if texts := [text for text in sums if sums[text] == what and text.casefold() in kept]:
                condition = as_command([str(Condition(column.name, tuple(texts), excludes=True))])
                sheet.doubt(
                    f"Where {column.name} is {listing(texts)}, the catch is {what}, and a total would count those "
                    f"animals twice. If so, leave such rows out: --where {condition} (where=)."
                )


def _sums(column: Column, labels: Sequence[Column], counts: np.ndarray, are_kinds: bool) -> dict[str, str]:
    """Its texts whose `counts`, [row, pass], are the sum of others' with the same `labels`, and of what, in words."""
    catches = combined(0 * column.codes, *(other.codes for other in labels if first_change(other, column.codes)))
    totals, found = np.bincount(column.codes, counts.sum(1)), {}
    texts = [column.cells[row] for row in np.unique(column.codes, return_index=True)[1]]
    for level in (level for level in np.argsort(-totals)[:_MOST_SUMS] if totals[level] >= _FEWEST_SUMMED):
        own = np.unique(catches[column.codes == level])[:_MOST_CATCHES_TRIED]
        rows = np.flatnonzero(np.isin(catches, own))
        levels, places = np.unique(column.codes[rows], return_inverse=True)
        table = np.zeros((len(levels), len(own), counts.shape[1]))
        np.add.at(table, (places, np.searchsorted(own, catches[rows])), counts[rows])
        [whole] = table[levels == level]
        caught, series = whole[whole > 0], table[:, whole > 0]
        [first, *_] = levels[(series == caught).all(1) & (totals[levels] == totals[level])]
        # A part may itself be the sum of just one other, and then counts once.
        if _is_a_sum(caught, series) or _is_a_sum(caught, np.unique(series, axis=0)):
            found[texts[level]] = "the sum of others"
        elif are_kinds and first != level and _chance_of_equal(caught) < _CHANCE_OF_A_COPY:
            found[texts[level]] = f"the same as for {texts[first]}"
        elif are_kinds and _is_nearly_a_sum(caught, series, _is_called_all(column, texts[level])):
            found[texts[level]] = "at least the sum of others"
    return found


def _chance_of_equal(caught: np.ndarray) -> float:
    """Two Poisson counts of mean m are equal about 1/√(4πm) of the time."""
    return float(np.exp(-np.log(4 * np.pi * caught).sum() / 2))


def _is_a_sum(whole: np.ndarray, series: np.ndarray) -> bool:
    """Of all the smaller `series`, or of those that a regression picks."""
    if len(whole) < 2:
        return False
    parts = _smaller(whole, series)
    choices = [parts]
    if len(whole) > len(parts) > 2:  # with fewer numbers, some choice of parts would always fit
        choices.append(parts[np.linalg.lstsq(parts.T, whole, rcond=None)[0] > 0.5])
    return any(len(chosen) > 1 and np.mean(chosen.sum(0) == whole) > _NEARLY_ALWAYS for chosen in choices)


def _is_nearly_a_sum(whole: np.ndarray, series: np.ndarray, is_called_all: bool) -> bool:
    """With a few animals that are not listed: never less than the others together, and closer than chance allows."""
    listed = _smaller(whole, series).sum(0)
    if len(whole) < 2 or not listed.any():
        return False
    # Independent counts of one mean give a chi-square with a spread of 1, and this is Chernoff's bound on its tail.
    spread = np.mean((whole - listed) ** 2 / (whole + listed))
    is_close = spread < _CLOSE and (spread * np.exp(1 - spread)) ** (len(whole) / 2) < _CHANCE_OF_CLOSE
    return bool((is_close or is_called_all) and np.mean(whole >= listed) > _NEARLY_ALWAYS)


def _is_called_all(column: Column, text: str) -> bool:
    words = words_of(text)
    return column.role == "species" and words[:1] == ("all",) and {"other", "others"}.isdisjoint(words)


def _smaller(whole: np.ndarray, series: np.ndarray) -> np.ndarray:
    return series[series.any(1) & (series.sum(1) < whole.sum()) & (np.mean(series <= whole, 1) > _NEARLY_ALWAYS)]
