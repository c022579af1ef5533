"""The words of the forms. An entry is a key, or `Model.key` where it means something else in that model.

A key without an entry goes by its own name and its description.
"""

_TITLES = {
    "sdspec": "Format version", "label": "The question, in your words", "labels": "Your words for the report",
    "exploratory": "This test is exploratory",
    "file": "Data file", "Join.file": "File", "decimal": "Decimal mark", "header": "Row with the column names",
    "first_row": "First row of data", "last_row": "Last row of data", "missing_codes": "Codes for gaps",
    "saved_filter": "Filter saved in the file", "saved_weights": "Weights saved in the file",
    "values": "Numbers written in the plan", "summary": "Columns known by a summary",
    "levels": "Factors and their levels", "id": "Participant", "missing": "Rows with a gap",
    "join": "Joined tables", "Join.by": "Match rows by", "compute": "Computed columns", "define": "Definitions",
    "reversed": "Reversed items", "points": "Answers, from the lowest", "Scale.using": "Score",
    "least": "Fewest answers for a score",
    "gather": "Wide table", "Gather.columns": "Cells", "Gather.into": "Name of the measure",
    "Gather.by": "Repeated factors", "average": "Average over trials", "Average.column": "Columns to average",
    "Average.by": "For each", "spread": "A column for each condition", "Spread.by": "Conditions",
    "keep": "Keep only rows where", "exclude": "Exclusion rules",
    "kind": "Design", "formula": "Model formula", "group": "Grouping column", "within": "Factors within participants",
    "Anova.group": "Factors between participants", "RepeatedMeasures.group": "Factors between participants",
    "Mixed.group": "Factors", "Ordinal.group": "Factors", "Counts.group": "Factors",
    "Regression.group": "Factors", "Regression.covariates": "Numeric predictors",
    "Logistic.group": "Factors", "Logistic.covariates": "Numeric predictors",
    "factors": "Factors with open levels", "pair": "Pair of columns", "unequal": "Unequal variances",
    "test": "Effects under test", "scale": "Scale of the prior", "priors": "Priors of single effects",
    "se": "Standard error", "sd": "SD", "r2": "R²", "f": "F", "fixed": "Fixed by the design",
    "bias": "Publication bias",
    "focal": "Focal priors", "nuisance": "Nuisance priors",
    "where": "Says that", "Hypothesis.label": "In your words", "Hypothesis.priors": "Its own priors",
    "Form.priors": "Priors", "mix": "A mix of others", "compare": "Comparisons",
    "models": "Table of effects", "Models.prior": "Prior over models", "matched": "Across matched models",
    "post_hoc": "Post hoc tests", "PostHoc.by": "Factor",
    "decision": "Decision rule", "above": "Upper threshold", "below": "Lower threshold",
    "sensitivity": "Robustness check", "sequential": "Sequential analysis", "start": "First look at",
    "step": "Look every", "stop": "Last look at", "Sequential.by": "Count by", "per": "Count within",
    "order": "Order by", "stopping": "Stop at the first decision",
    "design": "Sample size plan", "truth": "Assumed truth", "Design.n": "Sample sizes",
    "replicates": "Simulated studies", "Items.id": "Item", "censor": "End of follow-up", "next": "The next study",
    "target": "Wanted power", "max_draws": "Most draws",
}  # fmt: skip
HINTS = {
    "Settings.label": "The report uses it. It is outside the lock.",
    "Settings.labels": "For columns, levels and effects. They are outside the lock, so you can improve them later.",
    "Settings.exploratory": "The report then does not call it confirmatory.",
    "Settings.hypotheses": "State two or more. They replace the design's usual ones.",
    "Settings.models": "The inclusion Bayes factor of each effect. ANOVA and regression have one by default.",
    "Settings.post_hoc": "Each two levels of a factor, compared by a t test.",
    "Settings.decision": "The Bayes factors at which you will claim something.",
    "Settings.sensitivity": "Runs the test again for other values of a constant. The prior's scale is mostly `r`.",
    "Settings.sequential": "The evidence as the participants come in.",
    "Settings.design": "Simulates studies, and counts how many reach a decision. It needs a decision rule.",
    "Data.file": "Leave it open until you have the data: naming them later is no deviation.",
    "Data.levels": "Describe each factor. A difference is its first level less its second.",
    "Data.missing": "`error` stops at an empty cell that the analysis needs, and `drop` leaves out its row.",
    "Data.gather": "If each participant has one row, and each condition a column.",
    "Data.exclude": "A row is left out if a rule holds for it. Each rule sees only the rows that those above it left.",
    "Data.compute": "One to a line, such as `log_rt = log(rt)`. They are made before any row is removed.",
    "Settings.define": "One to a line, such as `z = rt / sd(rt)`. They see only the rows that are left.",
    "Settings.focal": "To replace the prior of what is tested, such as `delta ~ Normal(0.3, 0.15)`.",
    "Scale.points": "Every possible answer. Words score 1, 2, 3 and so on.",
    "Join.file": "Leave it open until you have it, and then drop it in at step 1.",
    "Join.by": "A column of that table. Beside it stands the column of your data that it must equal.",
    "Gather.by": "Name each, such as `time`.",
    "Gather.into": "What the cells measure, such as `score`.",
    "Gather.columns": "Pick the column of each condition, and check its levels.",
    "Hypothesis.where": "",
    "Hypothesis.label": "It should fit after “evidence that”.",
    "Design.truth": "Means and `sd`, or standardised effects. An effect that you do not state is 0.",
    "Replication.original": "Give t with its sizes, r with n, or an estimate with its standard error.",
    "Replication.replication": "In the same terms, or by its columns.",
    "Estimates.estimates": "Each under its name.",
    "Estimates.covariance": "A row for each estimate, with spaces between the numbers; or the name of a text file.",
}
RARE = {
    "encoding", "separator", "decimal", "header", "first_row", "last_row", "saved_filter", "saved_weights",
    "Join.sheet", "Join.missing_codes", "values", "summary", "factors", "mix", "prior_odds", "forms", "effects",
    "Hypothesis.label", "Hypothesis.priors", "chains", "warmup", "draws", "max_draws",
    "Design.groups", "Design.within", "Design.id", "Design.covariates", "Design.items", "censor", "next",
}  # fmt: skip
"""They are folded away until they are set."""
_SYMBOLS = {"t", "r", "n", "n1", "n2", "y1", "y2"}


def title_of(model: str, key: str) -> str:
    plain = key if key in _SYMBOLS else key.replace("_", " ").capitalize()
    return _TITLES.get(f"{model}.{key}") or _TITLES.get(key, plain)
