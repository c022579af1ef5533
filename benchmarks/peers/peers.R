# Times one peer on one piece of work, and prints "seconds estimate" for each repeat.
# usage: Rscript peers.R WORK REPEATS DATA_FOLDER
arguments <- commandArgs(trailingOnly = TRUE)
table_of <- function(name) read.csv(file.path(arguments[3], name), stringsAsFactors = TRUE)
quietly <- function(package) suppressMessages(library(package, character.only = TRUE))
with_t <- function(t, n) as.numeric(scale(qnorm(ppoints(n)))) + t / sqrt(n)
jags_chain <- function(text, data, seed, chains = 1) {
  inits <- lapply(seq_len(chains), function(i) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 10 * seed + i))
  jags.model(textConnection(text), data, inits, n.chains = chains, n.adapt = 1000, quiet = TRUE)
}

works <- list(
  jags_t = function() {
    quietly("rjags")
    # The JZS model, parameterised as in Morey et al.'s appendix; the conditional ordinates are averaged afterwards.
    text <- "model {
      for (i in 1:n) { y[i] ~ dnorm(level, precision) }
      level ~ dnorm(0, inverse_g * precision)
      inverse_g ~ dgamma(0.5, 0.5)
      precision ~ dgamma(0.0001, 0.0001)
    }"
    y <- with_t(3, 256)
    function(seed) {
      draws <- coda.samples(jags_chain(text, list(y = y, n = 256), seed), c("precision", "inverse_g"), 1e5, progress.bar = "none")[[1]]
      total <- 256 + draws[, "inverse_g"]
      log(dcauchy(0) / mean(dnorm(0, sum(y) * sqrt(draws[, "precision"]) / total, 1 / sqrt(total))))
    }
  },
  gibbs_t = function() {
    quietly("BayesFactor")
    y <- with_t(3, 256)
    function(seed) nrow(ttestBF(y, rscale = 1, posterior = TRUE, iterations = 1e6, progress = FALSE))
  },
  exact_t = function() {
    quietly("BayesFactor")
    function(seed) length(sapply(rt(200, 39, 2.5), function(t) ttest.tstat(t, 40, rscale = 0.707)$bf))
  },
  anova = function() {
    quietly("BayesFactor")
    puzzles <- transform(table_of("puzzles.csv"), ID = factor(ID))
    fit <- function(formula) lmBF(formula, puzzles, whichRandom = "ID", progress = FALSE)@bayesFactor$bf
    function(seed) fit(RT ~ shape + color + ID) - fit(RT ~ shape * color + ID)
  },
  survival = function() {
    quietly("rjags")
    quietly("bridgesampling")
    colon <- table_of("colon.csv")
    z <- log(colon$time / 365.25)
    seen <- colon$status == 1
    treated <- as.numeric(colon$rx != "Obs")
    evidence <- function(free, seed) {
      text <- paste("model {
        for (i in 1:n) { z[i] ~ dnorm(alpha + beta * x[i], exp(-2 * log_sd)) }
        for (i in 1:m) { later[i] ~ dbern(phi((alpha + beta * cut_x[i] - cut_z[i]) / exp(log_sd))) }
        alpha ~ dnorm(1, 0.25)
        log_sd ~ dnorm(0, 4)", if (free) "\n beta ~ dnorm(0, 1) }" else "\n beta <- 0 }")
      data <- list(z = z[seen], x = treated[seen], n = sum(seen), cut_z = z[!seen], cut_x = treated[!seen], m = sum(!seen), later = rep(1, sum(!seen)))
      names <- c("alpha", "log_sd", if (free) "beta")
      draws <- coda.samples(jags_chain(text, data, seed, 2), names, 4000, progress.bar = "none")
      joint <- function(p, data) {
        centre <- p[["alpha"]] + if (free) p[["beta"]] * treated else 0 * treated
        sd <- exp(p[["log_sd"]])
        sum(dnorm(z[seen], centre[seen], sd, log = TRUE), pnorm(z[!seen], centre[!seen], sd, FALSE, TRUE)) +
          dnorm(p[["alpha"]], 1, 2, log = TRUE) + dnorm(p[["log_sd"]], 0, 0.5, log = TRUE) + if (free) dnorm(p[["beta"]], log = TRUE) else 0
      }
      ends <- setNames(rep(Inf, length(names)), names)
      bridge_sampler(draws, log_posterior = joint, data = NULL, lb = -ends, ub = ends, silent = TRUE)$logml
    }
    function(seed) evidence(TRUE, seed) - evidence(FALSE, seed)
  },
  probit = function() {
    quietly("MCMCpack")
    pima <- transform(table_of("pima.csv"), y = as.numeric(type == "Yes"))
    precision <- crossprod(as.matrix(pima[c("glu", "bp", "ped")])) / nrow(pima)
    function(seed) nrow(MCMCprobit(y ~ glu + bp + ped - 1, pima, burnin = 0, mcmc = 5e4, B0 = precision, seed = seed))
  }
)

once <- works[[arguments[1]]]()
for (seed in seq_len(as.integer(arguments[2]))) {
  set.seed(seed)
  started <- Sys.time()
  value <- once(seed)
  cat(sprintf("%.6f %.10g\n", as.numeric(Sys.time() - started, units = "secs"), value))
}
