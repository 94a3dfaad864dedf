"""The rows of a pandas or Polars data frame."""

from typing import Any

from jaxcir.files.roles.headings import meaning
from jaxcir.files.sources.cells import Source, as_text, rows_of
from jaxcir.models.programmes.covariates import declared_levels

# How reticulate hands over a missing whole number.
_NA_OF_R = -(2**31)


def is_frame(source: object) -> bool:
    # Asking a LazyFrame for its columns would make it warn.
    return hasattr(type(source), "collect") or hasattr(source, "columns")


def from_frame(frame: Any) -> Source:
    if hasattr(type(frame), "collect"):
        frame = frame.collect()
    if hasattr(frame, "iter_rows"):
        header, columns, values = frame.columns, frame.get_columns(), frame.iter_rows()
    else:
        header = _headings(frame.columns)
        levels = _index_levels(frame.index, header)
        columns = [*levels.values(), *(frame.iloc[:, place] for place in range(len(header)))]
        header, values = [*levels, *header], zip(*map(_values, columns), strict=True)
    declared = {as_text(name): declared_levels(column) for name, column in zip(header, columns, strict=True)}
    categoricals = {name: tuple(map(as_text, found)) for name, found in declared.items() if found is not None}
    name = "the data frame (whose header is line 1)"
    return Source(name, rows_of([header, *values]), n_frame_rows=len(frame), categoricals=categoricals)


def _values(column: Any) -> list[Any]:
    return [x if is_given else None for x, is_given in zip(column.tolist(), _given(column), strict=True)]


def _given(column: Any) -> Any:
    return column.notna() & (column != _NA_OF_R) if column.dtype.kind == "i" else column.notna()


def _index_levels(index: Any, header: list[str]) -> dict[str, Any]:
    """The levels that say something: those with a name of their own, or with more than row numbers."""
    levels = {}
    for place, name in enumerate(index.names):
        values = index.get_level_values(place)
        if name is None and values.dtype.kind not in "iuf":
            name = "index" if index.nlevels == 1 else f"index, level {place}"
        if name is not None and as_text(name) not in header:
            levels[as_text(name)] = values
    return levels


def _headings(columns: Any) -> list[str]:
    """One text for each column. Of several levels, one that tells no columns apart is left out."""

    def word(value: Any, level_name: Any) -> str:
        text = as_text(value)
        if columns.nlevels > 1 and text.startswith("Unnamed: "):
            return ""
        # A pivot table keeps the word "pass" as the name of its level.
        return f"pass {text}" if text.isdecimal() and meaning(as_text(level_name)).role == "pass" else text

    paths = [
        [word(*pair) for pair in zip(column if columns.nlevels > 1 else [column], columns.names, strict=True)]
        for column in columns
    ]
    deep = [path for path in paths if sum(map(bool, path)) > 1]
    for level in range(columns.nlevels):
        if len(deep) > 1 and len({path[level] for path in deep}) == 1:
            for path in deep:
                path[level] = ""
    return [" ".join(filter(None, path)) for path in paths]
