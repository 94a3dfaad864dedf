"""A model made for the index columns of one data set.

Data are traced, so an index among them might name any latent variable, and two might make any pair meet. Where such a
column is known, it becomes a constant of a copy of the model. The copy serves one call, and what that simulates.
"""

import hashlib
from contextlib import suppress
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from jaxcir.inference.laplace.integrand import integrand_of
from jaxcir.inference.laplace.patterns import remembered
from jaxcir.inference.model import Model, default_start, with_structure
from jaxcir.inference.request import Request
from jaxcir.inference.setup import set_up
from jaxcir.numerics.inputs import is_traced
from jaxcir.numerics.types import PyTree

# So few latent variables may as well all meet, and then new columns need no compiling.
_FEW = 32
# Each copy keeps its compiled programs.
_COPIES_KEPT = 8


def for_indices(model: Model, data: PyTree) -> Model:
    structure = model.structure
    if not model.latent or data is None or model.cache_key or structure.stack or structure.constants:
        return model
    leaves, deciding = jax.tree.leaves(data), remembered(model, data, "indices", partial(_deciding, model, data))
    constants = {i: np.array(leaves[i]) for i in deciding if not is_traced(leaves[i]) and _may_show_zeros(leaves[i])}
    if not constants:
        return model
    copies: dict[object, Model] = remembered(model, data, "copies", dict)
    key = tuple((i, hashlib.sha256(x.tobytes()).digest()) for i, x in constants.items())
    copies[key] = copies.pop(key) if key in copies else with_structure(replace(model), constants=constants)
    if len(copies) > _COPIES_KEPT:
        del copies[next(iter(copies))]
    return copies[key]


def _may_show_zeros(leaf: np.ndarray) -> bool:
    """A matrix of covariates does not."""
    leaf = np.asarray(leaf)
    return leaf.ndim < 2 or np.mean(leaf == 0) > 0.5 or np.array_equal(leaf, np.round(leaf))


def _deciding(model: Model, data: PyTree) -> list[int]:
    """The leaves whose values might show more zeros, but for any that a simulation draws afresh."""
    found: list[int] = []

    def find(request: Request) -> None:
        if latent := model.declared("latent", request.data):
            set_up(model, request)  # for its refusals
            start = default_start(model, request.data)
            if sum(start[name].size for name in latent) > _FEW:
                found.extend(sorted(integrand_of(model, start, request.data).deciding()))
            if found and model.simulate:
                with suppress(Exception):  # a fit needs no simulator, and a tool that does will say what is wrong
                    program = jax.make_jaxpr(model.simulate)(jax.random.key(0), start, request.data).jaxpr
                    given, made = program.invars[1 + len(start) :], program.outvars
                    found[:] = [i for i in found if len(given) == len(made) and made[i] is given[i]]

    jax.eval_shape(find, Request.of(data))
    return found
