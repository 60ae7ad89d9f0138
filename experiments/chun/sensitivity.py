"""Tables 2 and 3: do the fitted model and the rule matter? Analyses of variance."""

import numpy as np
import pandas as pd
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

KEYS = {"process": "P", "n": "N", "model": "F", "rule": "R"}


def cells(treated: pd.DataFrame) -> pd.DataFrame:
    """Coverage and mean half-width for each process, size, model and rule, over the trials."""
    found = treated.groupby(list(KEYS), observed=True)[["covered", "half_width"]].mean().dropna()
    found = found.reset_index().rename(columns=KEYS)
    found["ratio"] = found["half_width"] / found.groupby(["P", "N"])["half_width"].transform("mean")
    found["N"] = found["N"].astype(str)
    found["P"] = found["P"].astype(str)
    return found


def analyses(treated: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Table 2 leaves out the rule that accepts any fit. By its degrees of freedom, 3 does not."""
    found = cells(treated)
    tested = found[found["R"] != "1st.α00"].astype({"R": str})
    coverage = _analysis("covered ~ N + P + F + R + N:F + F:R", tested)
    # N is fitted so that N:F is the interaction alone. The ratios leave it no effect of its own.
    width = _analysis("ratio ~ N + F + R + N:F + F:R", found).drop("N")
    return coverage, width


def resampled(treated: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Draw each process's trials again, with replacement."""
    rng, parts = np.random.default_rng(seed), []
    for _, rows in treated.groupby("process"):
        trials = list(rows.groupby("trial").indices.values())
        drawn = rng.integers(len(trials), size=len(trials))
        parts.append(rows.iloc[np.concatenate([trials[each] for each in drawn])])
    return pd.concat(parts)


def _analysis(formula: str, found: pd.DataFrame) -> pd.DataFrame:
    table = anova_lm(ols(formula, found).fit())
    return table.rename(lambda term: term.replace(":", "").replace("Residual", "error"))
