# Do rats gain more weight on raw than on roasted peanuts? The two-sample example of Faulkenberry (2019).
sdspec: 1
title: Weight gained on raw and on roasted peanuts
data:
  values:                          # small data can stand in the spec itself
    raw: [62, 60, 56, 63, 56, 63, 59, 56, 44, 61]
    roasted: [57, 56, 49, 61, 55, 61, 57, 54, 62, 58]
define: |
  # Both groups go on the first group's scale, which the priors on mu and sigma assume.
  first = (raw - mean(raw)) / sd(raw)
  second = (roasted - mean(raw)) / sd(raw)
likelihood: |
  half = delta * sigma / 2
  first ~ Normal(mu + half, sigma)
  second ~ Normal(mu - half, sigma)
focal: delta ~ Cauchy(0, 1)
nuisance: |
  mu ~ Cauchy(0, 1)
  sigma ~ HalfCauchy(1)
hypotheses:
  H0: delta = 0
  H1: unconstrained
  raw_better: delta > 0
compare: [H0 vs H1, H0 vs raw_better]
