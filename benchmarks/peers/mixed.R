# Fits a mixed model and its null, for benchmarks/mixed_models.py.
# usage: Rscript mixed.R lme4|brms DATA FAMILY FULL NULL [SCALE DRAWS]
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2])
family <- arguments[3]
formulas <- lapply(arguments[4:5], as.formula)

if (arguments[1] == "lme4") {
  suppressMessages(library(lme4))
  for (formula in formulas) {
    suppressMessages(suppressWarnings(
      if (family == "gaussian") lmer(formula, data, REML = FALSE) else glmer(formula, data, family)
    ))
  }
} else {
  suppressMessages(library(brms))
  rstan::rstan_options(boost_lib = "/usr/include")
  evidence <- sapply(formulas, function(formula) {
    priors <- set_prior("normal(0, 1)", class = "sd") + set_prior("normal(0, 2)", class = "Intercept")
    if ("x" %in% attr(terms(formula), "term.labels")) {
      priors <- priors + set_prior(sprintf("normal(0, %s)", arguments[6]), class = "b", coef = "x")
    }
    if ("z" %in% all.vars(formula)) priors <- priors + set_prior("normal(0, 1)", class = "b", coef = "z")
    if (family == "gaussian") priors <- priors + set_prior("normal(0, 1)", class = "sigma")
    fit <- brm(formula, data, if (family == "binomial") "bernoulli" else family, priors, warmup = 1000,
               iter = 1000 + as.integer(arguments[7]), save_pars = save_pars(all = TRUE),
               cores = parallel::detectCores(), refresh = 0, silent = 2, seed = 1)
    bridge_sampler(fit, silent = TRUE)$logml
  })
  cat("\n", evidence[1] - evidence[2], "\n")
}
