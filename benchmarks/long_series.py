"""How the open models end on long series, and their bias and coverage for q."""

import warnings

import designs as d
import numpy as np

import jaxcir as jc

N_SERIES, N_FOR_BIAS = 250, 1000
m = jc.models
MODELS = {
    "catch_survey()": (m.catch_survey(), d.stock),
    "catch_survey(True)": (m.catch_survey(True), lambda n: d.stock(n, 0.3)),
    "catch_survey(random_catch=True)": (m.catch_survey(random_catch=True), lambda n: d.stock(n, random_catch=True)),
    "catch_survey(True, random_catch=True)": (
        m.catch_survey(True, random_catch=True),
        lambda n: d.stock(n, 0.3, random_catch=True),
    ),
    "age_structured()": (m.age_structured(), lambda n: d.cohorts(n, 5)),
    "age_structured(True)": (m.age_structured(True), lambda n: d.cohorts(n, 3, 0.3)),
    "cir_mortality()": (
        m.cir_mortality(),
        lambda n: d.seasons([1e5, 1e5], np.tile([3e4 / n, 5e3 / n], (n, 1)), 200, 1 / n),
    ),
}


def fits(model, design, n, batch_size=None):
    def summary(data):
        fit = jc.fit(model, data)
        name = fit.layout.names[0]
        return fit.status, fit.iterations, fit.value[name], fit.interval(name)

    return jc.batch(summary, d.draw_many(design, n, seed=2), batch_size=batch_size)


def convergence():
    for name, (model, design) in MODELS.items():
        row = {"model": name}
        for n_years in 25, 60, 100:
            status, iterations, *_ = fits(model, design(n_years), N_SERIES, batch_size=1)
            row[f"{n_years} years"] = f"{np.sum(status == jc.Status.NOT_CONVERGED)} ({np.median(iterations):.0f})"
        yield row


def bias():
    cases = {
        "no process error": (m.catch_survey(), d.stock),
        "survey error of 0.45": (m.catch_survey(), lambda n: d.stock(n, survey_error=0.45)),
        "process error, fitted": (m.catch_survey(True), lambda n: d.stock(n, 0.3)),
        "process error, left out": (m.catch_survey(), lambda n: d.stock(n, 0.3)),
        "the same, survey error of 0.15": (m.catch_survey(), lambda n: d.stock(n, 0.3, survey_error=0.15)),
        "random catch": (m.catch_survey(random_catch=True), lambda n: d.stock(n, random_catch=True)),
    }
    for name, (model, design) in cases.items():
        for n_years in 10, 25:
            _, _, q, (low, high) = fits(model, design(n_years), N_FOR_BIAS)
            covered = (low <= d.Q) & (high >= d.Q)
            found = {
                "median bias": np.nanmedian(q) / d.Q - 1,
                "mean bias": np.nanmean(q) / d.Q - 1,
                "covers": covered.mean(),
            }
            yield {"series": name, "years": n_years} | {key: f"{x:.1%}" for key, x in found.items()}


def main():
    jc.enable_x64()
    warnings.simplefilter("ignore", jc.EstimationWarning)
    print(jc.Table(list(bias()), above=[f"q from {N_FOR_BIAS:,} series, with Wald intervals."]), flush=True)
    print(jc.Table(list(convergence()), above=["", f"NOT_CONVERGED, of {N_SERIES} series (median Newton steps)."]))


if __name__ == "__main__":
    main()
