"""What compiles anew, and what is given back."""

import gc
import weakref
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose

import jaxcir as jc
from jaxcir.compiling import calls


def test_a_discarded_model_and_its_programs_are_freed():
    def use():
        scale = np.array([1.0, 2])
        model = jc.Model(
            lambda p, y: -((p["m"] - scale * y) ** 2).sum(),
            lambda y: {"m": 0.0},
            simulate=lambda key, p, y: y + jax.random.uniform(key, y.shape),
        )

        def estimator(y):
            return jc.fit(model, y)

        jc.analyze(model, np.ones(2))
        jc.bootstrap(jax.random.key(0), model, np.ones(2), n_resamples=3)
        jc.batch(estimator, np.ones((3, 2)))
        jc.batch(Partial(jc.fit, model), np.ones((3, 2)))
        return [weakref.ref(x) for x in (model, estimator, model.log_likelihood)]

    use()
    gc.collect()
    before, references = len(calls._entries), use()
    gc.collect()
    assert [reference() for reference in references] == [None] * 3
    assert len(calls._entries) == before


def test_methods_and_unhashable_callables_are_traced_once(compilations):
    class Scaler:
        __hash__ = None

        def __call__(self, x):
            return 2 * x

        def triple(self, x):
            return 3 * x

    scaler, rows = Scaler(), np.arange(3.0)
    for _ in range(2):
        compilations.clear()
        assert_allclose([jc.batch(scaler, rows), jc.batch(scaler.triple, rows)], [2 * rows, 3 * rows])
    assert compilations == []


def test_new_labels_trace_nothing(monkeypatch):
    def analyse(name):
        study = jc.Study(removals=[77, 50, 37], classes=[name])
        analysis = jc.analyze(jc.models.removal(), study)
        boot = jc.bootstrap(jax.random.key(0), jc.models.removal(), study, n_resamples=5)
        simulated = jc.simulate(jax.random.key(0), jc.models.removal(), analysis.fit.params, study)
        assert f"X[{name}]" in str(analysis.fit) and f"X[{name}]" in str(boot) and simulated.classes == (name,)
        assert analysis.goodness_of_fit.layout.entries()[0][1] == f"removals[0, {name}]"

    analyse("trout")
    monkeypatch.setattr(calls, "_of_arrays", pytest.fail)
    analyse("perch")


def test_new_labels_trace_nothing_in_a_plan_or_a_simulation_study(monkeypatch):
    model, truth = jc.models.removal(), {"X": [200.0], "removal_q": 0.5}

    def plan(name):
        design = jc.Study(removals=np.ones(3), classes=[name])
        assert f"X[{name}]" in str(jc.expected_precision(model, truth, design))
        table = jc.simulation_study(jax.random.key(0), model, {name: truth}, design, n=5, quantities=["X"])
        assert [row["quantity"] for row in table.rows] == [f"X[{name}]"]

    plan("trout")
    monkeypatch.setattr(calls, "_of_arrays", pytest.fail)
    plan("perch")


def test_each_member_of_a_join_keeps_its_labels_and_they_trace_nothing(monkeypatch):
    both = jc.join({"up": jc.models.removal(), "down": jc.models.removal()}, separate=["X"])

    def analyse(up, down):
        data = {"up": jc.Study(removals=[77, 50, 37], classes=[up]), "down": jc.Study(removals=[9, 4], classes=[down])}
        fit = jc.fit(both, data)
        assert {f"up.X[{up}]", f"down.X[{down}]", f"up.X_final[{up}]", f"down.X_final[{down}]"} <= set(str(fit).split())
        simulated = jc.simulate(jax.random.key(0), both, fit.params, data)
        assert (simulated["up"].classes, simulated["down"].classes) == ((up,), (down,))

    analyse("trout", "char")
    monkeypatch.setattr(calls, "_of_arrays", pytest.fail)
    analyse("perch", "roach")


def test_a_users_estimator_may_read_the_labels():
    def trout_caught(study):
        return {"N": study.removals[:, study.classes.index("trout")].sum()}

    design, truth = jc.Study(removals=np.ones(3), classes=["trout"]), {"X": [80.0], "removal_q": np.log(2)}
    assert_allclose(jc.expected_precision(jc.models.removal(), truth, design, estimator=trout_caught).bias["N"], -10)


def test_a_users_model_may_read_its_labels():
    def log_likelihood(p, study):
        return -((p["m"] - study.removals[0, study.classes.index("trout")]) ** 2)

    dropped = dict.fromkeys(["bounds", "derived", "moments", "targets", "gaps"])
    model = replace(jc.models.removal(), log_likelihood=log_likelihood, start=lambda _: {"m": 0.0}, **dropped)
    for classes, expected in (["trout", "perch"], 7), (["perch", "trout"], 9):
        assert_allclose(jc.fit(model, jc.Study(removals=[[7, 9]], classes=classes)).value["m"], expected)


def test_a_model_may_close_over_a_traced_value():
    def estimate(shift):
        model = jc.Model(lambda p, y: -((p["m"] - y - shift**2) ** 2).sum(), lambda y: {"m": 0.0})
        return jc.fit(model, jnp.arange(3.0)).value["m"]

    assert_allclose(jax.jit(jax.value_and_grad(estimate))(3.0), [10, 6])


def test_a_partial_keeps_its_functions_own_derivative():
    scaled = jax.custom_jvp(lambda a, x: a * x)
    scaled.defjvps(lambda change, *_: 7 * change, None)
    assert_allclose(jax.grad(lambda a: jc.batch(Partial(scaled, a), np.ones(2)).sum())(1.0), 14)
