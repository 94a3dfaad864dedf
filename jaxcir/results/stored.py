"""Opening estimates that were pickled in an earlier form."""

from typing import Any

import numpy as np

from jaxcir.results.diagnostics import Kind
from jaxcir.results.flags import Flags
from jaxcir.results.uncertainty import Uncertainty


def regrouped(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of an estimate that was pickled with them all at its top, and its one `Kind` as a place in a list."""
    kept = {name: x for name, x in state.items() if not name.startswith("_")}
    parts = ("_jacobian", "_weighted", "_scatter", "_root", "_variance", "_predicted", "_ratios")
    listed = np.array(
        [0, Kind.SKEWED, Kind.FEW_ANIMALS, Kind.FEW_DF, Kind.BIASED, Kind.MANY_SMALL, Kind.UNSURE_CAPTURE]
    )
    kinds = None if state.get("_doubt") is None else listed[np.asarray(state["_doubt"])]
    flags = Flags(
        state["_culprits"], kinds, state.get("_bad_start"), state["_advice"], instead=state.get("_instead", ())
    )
    grouped = {"ranges": state["_bounds"], "uncertainty": Uncertainty(*map(state.get, parts)), "flags": flags}  # type: ignore[arg-type]
    return kept | grouped | ({"point": state["_point"]} if "_point" in state else {})
