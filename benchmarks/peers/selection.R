# One selection model against its null, by JAGS and bridge sampling. Prints the seconds and the log Bayes factor of each run.
# usage: Rscript selection.R STUDIES.csv REPEATS, where the table has the effects y and their errors se.
suppressMessages({
  library(rjags)
  library(bridgesampling)
})
arguments <- commandArgs(trailingOnly = TRUE)
studies <- read.csv(arguments[1])
edge <- qnorm(0.95) * studies$se

# The density has no name in JAGS, so its log enters through observed zeros of a Poisson law.
model <- "model {
  free_mu ~ dnorm(0, 1)
  mu <- has_effect * free_mu
  inverse_tau ~ dgamma(1, 0.15)
  chance ~ dunif(0, 1)
  for (i in 1:length(y)) {
    precision[i] <- 1 / (se[i]^2 + inverse_tau^-2)
    recorded[i] <- 1 - (1 - chance) * pnorm(edge[i], mu, precision[i])
    y[i] ~ dnorm(mu, precision[i])
    zeros[i] ~ dpois(50 - log(ifelse(y[i] >= edge[i], 1, chance) / recorded[i]))
  }
}"

log_posterior <- function(values, data) {
  mu <- if (data$has_effect) values[["free_mu"]] else 0
  sd <- sqrt(studies$se^2 + values[["inverse_tau"]]^-2)
  chance <- values[["chance"]]
  weights <- ifelse(studies$y >= edge, 1, chance) / (1 - (1 - chance) * pnorm(edge, mu, sd))
  sum(dnorm(studies$y, mu, sd, log = TRUE) + log(weights)) + data$has_effect * dnorm(mu, log = TRUE) +
    dgamma(values[["inverse_tau"]], 1, 0.15, log = TRUE)
}

log_evidence <- function(has_effect) {
  data <- list(y = studies$y, se = studies$se, edge = edge, zeros = 0 * edge, has_effect = has_effect)
  fit <- jags.model(textConnection(model), data, n.chains = 3, n.adapt = 500, quiet = TRUE)
  update(fit, 2000, progress.bar = "none")
  names <- c("chance", if (has_effect) "free_mu", "inverse_tau")
  draws <- coda.samples(fit, names, 5000, progress.bar = "none")
  lower <- c(chance = 0, free_mu = -Inf, inverse_tau = 0)[names]
  upper <- c(chance = 1, free_mu = Inf, inverse_tau = Inf)[names]
  bridge_sampler(draws, log_posterior = log_posterior, data = data, lb = lower, ub = upper, silent = TRUE)$logml
}

for (run in seq_len(as.integer(arguments[2]))) {
  seconds <- system.time(log_bf <- log_evidence(1) - log_evidence(0))[["elapsed"]]
  cat(seconds, log_bf, "\n")
}
