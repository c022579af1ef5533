# The model and focal priors of Bartoš and Wagenmakers (2023), on the colon trial in R's survival package.
# For other laws write Weibull(shape, exp(alpha + beta * treated)) or Exponential(exp(-alpha - beta * treated)).
sdspec: 1
title: Time to recurrence of colon cancer
data: data/colon.csv
define: |
  years = time / 365.25
  treated = rx != "Obs"
likelihood: years ~ LogNormal(alpha + beta * treated, sigma, censored=status == 0)
focal: beta ~ Normal(0.30, 0.15, lower=0)   # the log of the factor by which treatment stretches time
nuisance: |
  alpha ~ Normal(1, 2)
  sigma ~ LogNormal(0, 0.5)
hypotheses:
  H0: beta = 0
  informed: unconstrained
  vague:
    priors: beta ~ Normal(0, 1)
