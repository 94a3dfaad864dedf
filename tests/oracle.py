"""The combined likelihood in NumPy, maximised by SciPy, and random studies to try it on.

Nothing here uses jaxcir, so that it can judge it.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy import optimize
from scipy.special import betaln, gammaln, xlogy

PART_CHOICES = [
    ("cir", "index", "removal"),
    ("cir", "index"),
    ("cir", "removal"),
    ("index", "removal"),
    ("cir",),
    ("index",),
    ("removal",),
]
STRUCTURES = ["constant", "class", "time", "class+time"]


@dataclass(frozen=True)
class Design:
    parts: tuple
    survey: str
    removal: str
    n_classes: int
    schedule: str

    def sizes(self):
        """The length of each parameter that the model has."""
        r, parts = self.n_classes, self.parts
        sizes = {"N": 1} if parts == ("index",) else {"X": r}
        if "index" in parts:
            sizes |= {"survey_q": 1, "survey_time_ratio": (self.schedule.count("S") - 1) * ("time" in self.survey)}
        if parts != ("removal",):
            sizes["survey_class_ratio"] = (r - 1) * ("class" in self.survey)
        if "removal" in parts:
            sizes |= {
                "removal_q": 1,
                "removal_class_ratio": (r - 1) * ("class" in self.removal),
                "removal_time_ratio": (self.schedule.count("R") - 1) * ("time" in self.removal),
            }
        return {name: size for name, size in sizes.items() if size}

    def spare_observations(self):
        r, surveys, removals = self.n_classes, self.schedule.count("S"), self.schedule.count("R")
        each = {"cir": surveys * (r - 1), "index": surveys, "removal": removals * r}
        return sum(each[part] for part in self.parts) - sum(self.sizes().values())

    def options(self):
        return {"parts": self.parts, "survey": self.survey, "removal": self.removal}


def random_design(rng):
    """1 to 5 classes and 2 to 8 occasions, with no more parameters than observations."""
    while True:
        parts, schedule = PART_CHOICES[rng.integers(7)], "".join(rng.choice(["S", "R"], rng.integers(2, 9)))
        survey, removal = (str(x) for x in rng.choice(STRUCTURES, 2, p=[0.4, 0.4, 0.1, 0.1]))
        design = Design(parts, survey, removal, int(rng.integers(1, 6)), schedule)
        possible = "R" in schedule and ("S" in schedule or parts == ("removal",))
        if possible and not (parts == ("index",) and "class" in survey) and design.spare_observations() >= 0:
            return design


def random_study(rng, design, total=None):
    """Keyword arguments of a Study with N from 10 to 1e12, and the parameters behind it."""
    r, surveys, removals = design.n_classes, design.schedule.count("S"), design.schedule.count("R")
    total = total or 10 ** rng.uniform(1, 12)
    X = np.ceil(total * rng.dirichlet(np.full(r, 3.0)))
    units = 10 ** rng.uniform(-3, 3, 2)
    efforts = [unit * rng.uniform(0.5, 1.5, n) for unit, n in zip(units, (surveys, removals), strict=True)]
    truth = {
        "X": X,
        "survey_q": min(10 ** rng.uniform(1.5, 6) / total, 0.5) / units[0],
        "removal_q": 10 ** rng.uniform(-1.5, -0.1) / units[1],
    }
    for gear, n in ("survey", surveys), ("removal", removals):
        structure = getattr(design, gear)
        free = "class" in structure or (gear == "removal" and "removal" not in design.parts)
        truth[f"{gear}_class_ratio"] = np.exp(rng.normal(0, 0.7, r - 1) * free)
        truth[f"{gear}_time_ratio"] = np.exp(rng.normal(0, 0.3, max(n - 1, 0)) * ("time" in structure))
    seen, hazard = (
        _rates(truth, gear, len(e), r) * e[:, None] for gear, e in zip(("survey", "removal"), efforts, strict=True)
    )
    left, counts, taken = X.astype(np.int64), [], []
    for event in design.schedule:
        if event == "S":
            counts.append(rng.poisson(seen[len(counts)] * left))
        else:
            taken.append(rng.binomial(left, -np.expm1(-hazard[len(taken)])))
            left = left - taken[-1]
    study = {"removals": np.array(taken, float), "removal_effort": efforts[1], "schedule": design.schedule}
    if surveys:
        study |= {"counts": np.array(counts, float), "survey_effort": efforts[0]}
    truth["N"] = X.sum()
    return study, {name: truth[name] for name in design.sizes()}


def is_identifiable(rng, design):
    """Whether the means of what the model observes pin down every parameter, in a study with no noise."""
    exact = SimpleNamespace(uniform=rng.uniform, dirichlet=rng.dirichlet, normal=rng.normal)
    exact.poisson, exact.binomial = np.asarray, np.multiply
    study, truth = random_study(exact, design, 1e4)
    point = np.log(np.concatenate([np.ravel(x) for x in truth.values()]))
    slopes = [
        _log_means(design, study, point + step) - _log_means(design, study, point - step)
        for step in 1e-6 * np.eye(len(point))
    ]
    return np.linalg.svd(np.array(slopes) / 2e-6, compute_uv=False).min() > 1e-6


def _log_means(design, study, point):
    params = _unpack(design, point)
    gone = np.cumsum(np.r_[0 * study["removals"][:1], study["removals"]], 0)
    left = params["N"] - gone.sum(1, keepdims=True) if "N" in params else params["X"] - gone
    surveyed = left[[design.schedule[:i].count("R") for i, event in enumerate(design.schedule) if event == "S"]]
    seen, hazard = _rates(params, "survey", *surveyed.shape) * surveyed, _rates(params, "removal", *left[1:].shape)
    means = {
        "index": seen.sum(1),
        "cir": seen / seen.sum(1, keepdims=True),
        "removal": left[:-1] * -np.expm1(-hazard * study["removal_effort"][:, None]),
    }
    return np.log(np.concatenate([means[part].ravel() for part in design.parts]))


def _unpack(design, point):
    sizes = design.sizes()
    return dict(zip(sizes, np.split(np.exp(point), np.cumsum(list(sizes.values()))[:-1]), strict=True))


def _rates(params, gear, n_times, n_classes):
    by_time, by_class = (
        np.r_[1, params.get(f"{gear}_{axis}_ratio", np.ones(max(n - 1, 0)))][:n]
        for axis, n in (("time", n_times), ("class", n_classes))
    )
    return params.get(f"{gear}_q", 1) * np.outer(by_time, by_class)


def log_likelihood(parts, params, study):
    """Event by event, as the paper writes it."""
    pool = (lambda x: x.sum(1, keepdims=True)) if "N" in params else np.asarray
    removals, left = pool(np.asarray(study["removals"], float)), np.atleast_1d(params.get("X", params.get("N")))
    n_surveys = study["schedule"].count("S")
    seen, hazard = _rates(params, "survey", n_surveys, len(left)), _rates(params, "removal", *removals.shape)
    total, s, k = 0.0, 0, 0
    for event in study["schedule"]:
        if event == "S":
            x = pool(np.asarray(study["counts"], float))[s]
            mean = seen[s] * left * study["survey_effort"][s]
            if "index" in parts:
                total += xlogy(x.sum(), mean.sum()) - mean.sum() - gammaln(x.sum() + 1)
            if "cir" in parts and x.sum() > 0:
                total += gammaln(x.sum() + 1) + np.sum(xlogy(x, mean / mean.sum()) - gammaln(x + 1))
            s += 1
        else:
            R, h = removals[k], hazard[k] * study["removal_effort"][k]
            left = np.maximum(left - R, 0)
            if "removal" in parts:
                total += np.sum(_log_choose(left, R) + xlogy(R, -np.expm1(-h)) - h * left)
            k += 1
    return total


def _log_choose(left, taken):
    """log C(left + taken, taken). SciPy's betaln cancels when `left` is large, so use Stirling there."""
    a, b = left + taken + 1, left + 1
    large = (b - 0.5) * np.log1p(taken / b) + taken * (np.log(a) - 1) + (1 / a - 1 / b) / 12 - gammaln(taken + 1)
    return np.where(left > 1e3, large, -np.log(a) - betaln(b, taken + 1))


def maximum(design, study, starts):
    """The highest log-likelihood that SciPy reaches from any of these parameters."""
    sizes = design.sizes()
    abundance = next(iter(sizes))
    removed = study["removals"].sum(0) if abundance == "X" else study["removals"].sum()

    def loss(u):
        params = _unpack(design, np.clip(u, -80, 80))
        height = log_likelihood(design.parts, params | {abundance: params[abundance] + removed}, study)
        return -height if np.isfinite(height) else 1e300

    best = -np.inf
    with np.errstate(all="ignore"):
        for start in starts:
            gaps = start | {abundance: np.maximum(start[abundance] - removed, 1e-3)}
            u = np.log(np.concatenate([np.ravel(gaps[name]) for name in sizes]))
            best = max(best, -optimize.minimize(loss, u, method="BFGS", options={"maxiter": 150}).fun)
    return best


def shortfall(design, study, truth, estimate):
    """How far an estimate's likelihood is below SciPy's best, beyond rounding."""
    estimate = {name: np.asarray(x) for name, x in estimate.items()}
    rounding = 1e-6 + 1e-13 * (study["removals"].sum() + np.sum(study.get("counts", 0)))
    return maximum(design, study, [truth, estimate]) - log_likelihood(design.parts, estimate, study) - rounding
