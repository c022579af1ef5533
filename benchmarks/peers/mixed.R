# Fits mixed models, and nothing more, for benchmarks/mixed_models.py.
# usage: Rscript mixed.R FAMILY "FORMULA;FORMULA..." DATA...
arguments <- commandArgs(trailingOnly = TRUE)
family <- arguments[1]
formulas <- lapply(strsplit(arguments[2], ";")[[1]], as.formula)
suppressMessages(library(if (family == "ordinal") "ordinal" else "lme4", character.only = TRUE))

for (file in arguments[-(1:2)]) {
  data <- transform(read.csv(file), id = factor(id), item = factor(item))
  if (family == "ordinal") data$y <- factor(data$y)
  for (formula in formulas) {
    suppressMessages(suppressWarnings(switch(family,
      gaussian = lmer(formula, data, REML = FALSE),
      ordinal = clmm(formula, data = data, link = "probit"),
      glmer(formula, data, family)
    )))
  }
}
