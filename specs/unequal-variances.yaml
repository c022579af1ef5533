# The Behrens-Fisher problem, as in Table 2 of Wetzels et al. (2009), after Box and Tiao (1973).
sdspec: 1
title: Two groups with their own variances
data:
  summary:
    x: {n: 20, mean: 0, sd: sqrt(12)}
    y: {n: 12, mean: 0, sd: sqrt(40)}
constants: {difference: 4.22}      # between the two means; try --set difference=2.2
define: |
  first = x / sd(x)
  second = (y - difference) / sd(x)
likelihood: |
  # The effect is in units of the pooled sd.
  pooled = sqrt(((count(x) - 1) * sx^2 + (count(y) - 1) * sy^2) / (count(x) + count(y) - 2))
  first ~ Normal(mu + delta * pooled / 2, sx)
  second ~ Normal(mu - delta * pooled / 2, sy)
focal: delta ~ Cauchy(0, 1)
nuisance: |
  mu ~ Cauchy(0, 1)
  sx ~ HalfCauchy(1)
  sy ~ HalfCauchy(1)
hypotheses:
  H0: delta = 0
  H1: unconstrained
compare: [H0 vs H1]
