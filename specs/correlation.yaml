# JASP's default test of a correlation. Data: R's attitude.
sdspec: 1
title: Ratings and privileges
data: data/attitude.csv
likelihood: rating, privileges ~ BivariateNormal(m1, m2, s1, s2, rho)
focal: rho ~ StretchedBeta(1)      # uniform from -1 to 1
nuisance: |
  m1, m2 ~ Flat()
  s1, s2 ~ Jeffreys()
hypotheses:
  H0: rho = 0
  H1: unconstrained
  positive: rho > 0
