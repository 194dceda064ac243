"""What a column's name suggests. Its values have the last word."""

import re
from collections.abc import Iterable
from functools import lru_cache

Words = tuple[str, ...]
NAMED, LIKELY, UNNAMED = 2, 1, 0  # how well a name says that its column has a role

# What a study sets out to estimate, and what else its models may have.
EFFECTS = frozenset("theta beta psi tau delta mu effect ate att sate cate slope rd rr hr or loghr logor diff".split())
PARAMETERS = EFFECTS | frozenset("alpha gamma lambda sigma rho phi kappa intercept shape scale rate icc".split())
STATISTICS = frozenset("b mean median difference value".split())

# Neighbouring words are joined, so "stderr" stands for StdErr and std.err too. The first kind that fits wins.
_PHRASES = {
    "flag": "converged convergence conv ok success reject rejected rejection covered cover covers coverage "
    "significant sig warning warnings message messages msg note notes failed",
    "se": "se stderr stderror standarderror stde bse",
    "p_value": "pvalue pvalues pval pvals prt prz probt probz probchisq probf",
    "other": "bias mse rmse error err width length time seconds secs runtime elapsed stat statistic tstat zstat "
    "tvalue zvalue zscore chisq loglik aic bic loss seed power cp",
    "lower": "lower low lo lwr lci lcl ll lb cil lowerbound lowerlimit lowercl",
    "upper": "upper high hi upr uci ucl ul ub ciu up upperbound upperlimit uppercl",
    "var": "var variance vi vcov",
    "sd": "sd std stddev",
    "df": "df dof",
    "true": "true truth actual estimand",
    "estimate": "estimate estimates estimated est hat coef coefficient pointestimate",
    "p": "p",
}
_KINDS = {kind: frozenset(phrases.split()) for kind, phrases in _PHRASES.items()}
_SIDES = {"l": "lower", "u": "upper"}  # only beside a word for an interval
_QUANTILES = {  # as in "2.5 %", X97.5. and q025
    "lower": re.compile(r"([XQq]|(?<![^\W_]))(2\.5|0?\.?025)(?!\d)"),
    "upper": re.compile(r"([XQq]|(?<![^\W_]))(97\.5|0?\.?975)(?!\d)"),
}
_INTERVAL = frozenset("ci conf confint cl interval 95".split())
_FUSED = re.compile(r"(se|var|true|est)?(.+?)(hat|se|true|est)?")
WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+")


@lru_cache(maxsize=4096)
def words_of(name: str) -> Words:
    """In lower case: "sebeta_1" has se, beta and 1."""
    words: list[str] = []
    for word in map(str.lower, WORD.findall(name)):
        parts = _FUSED.fullmatch(word)
        is_fused = parts and (parts[2] in PARAMETERS | {"mean"} or word in ("bhat", "phat", "seb")) and parts[2] != "or"
        words += filter(None, parts.groups()) if parts and is_fused else [word]
    return tuple(words)


def joined(name: str) -> str:
    return "".join(words_of(name))


def has_word(name: str, words: Iterable[str]) -> bool:
    """Whether one of them is the whole name, or a word of it."""
    return not {joined(name), *words_of(name)}.isdisjoint(words)


def kind_of(name: str) -> str | None:
    return _read(name)[0]


def label_of(name: str) -> Words:
    """The words that are left without those of its kind: "ols" for se_hat_ols and for ols.conf.low."""
    return _read(name)[1]


@lru_cache(maxsize=4096)
def _read(name: str) -> tuple[str | None, Words]:
    words = words_of(name)
    spans = [(i, i + size) for size in (3, 2, 1) for i in range(len(words) - size + 1)]
    found = [(kind, i, j) for kind, phrases in _KINDS.items() for i, j in spans if "".join(words[i:j]) in phrases]
    if not _INTERVAL.isdisjoint(words):
        found[:0] = [(_SIDES[word], i, i + 1) for i, word in enumerate(words) if word in _SIDES]
    if words[:1] == ("z",) and not found:
        return "other", words
    for kind, quantile in _QUANTILES.items():
        if quantile.search(name) and not found:
            return kind, words_of(quantile.sub("_", name))
    if not found:
        return None, words
    kind, i, j = found[0]
    if kind not in ("true", "estimate") and not {"true", "emp", "empirical", "mc"}.isdisjoint(words):  # true_se
        return "other", words
    return kind, tuple(word for word in words[:i] + words[j:] if word not in _INTERVAL | _KINDS["estimate"])
