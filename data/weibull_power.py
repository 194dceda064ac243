"""Power of the likelihood-ratio and Wald tests of β = 1, which says that Weibull data are exponential."""

import numpy as np
from scipy.special import chdtrc
from weibull import fit, generate  # noqa: F401 - this study uses the same generate


def likelihood_ratio(x: np.ndarray, n: int) -> dict[str, np.ndarray]:
    exponential = -n * (np.log(x.mean(axis=1)) + 1)
    return {"p": chdtrc(1, np.maximum(2 * (fit(x)["loglik"] - exponential), 0))}


def wald(x: np.ndarray) -> dict[str, np.ndarray]:
    found = fit(x)
    return {"p": chdtrc(1, ((found["beta"] - 1) / found["se_beta"]) ** 2)}


methods = {"likelihood ratio": likelihood_ratio, "Wald": wald}
design = {"n": [30, 50, 70], "beta": [0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4]}
reps, seed, vectorised = 10_000, 1, True
