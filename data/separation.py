"""Logistic regression on small samples, where a rare exposure often separates the outcomes. Needs statsmodels."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

design = {"n": [25, 100]}
reps = 200


def generate(rng, n):
    exposed, age = rng.binomial(1, 0.15, n), rng.normal(size=n)
    return pd.DataFrame({"y": rng.binomial(1, expit(-1 + exposed + 0.5 * age)), "exposed": exposed, "age": age})


def record(data):
    return {"events": data.y.sum(), "n_exposed": data.exposed.sum()}


def logit(data):
    fit = sm.Logit(data.y, np.column_stack([np.ones(len(data)), data.exposed, data.age])).fit(disp=False)
    if not fit.mle_retvals["converged"]:
        raise ArithmeticError("the likelihood has no maximum")
    return {"est": fit.params.iloc[1], "se": fit.bse.iloc[1]}


methods = [logit]
