# Fixed and random effects in one spec. Data: Colditz et al. (1994), from R's metadat package.
sdspec: 1
title: BCG vaccine and the risk of tuberculosis
data: data/bcg.csv
likelihood: y ~ Normal(mu, sqrt(se^2 + tau^2))
focal: |
  mu ~ Normal(0, 1)                # the mean log risk ratio
  tau ~ HalfCauchy(0.5)            # its sd between trials
hypotheses:
  random: unconstrained
  no_effect: mu = 0
  fixed: tau = 0                   # a point on the edge of the range
compare: [random vs no_effect, random vs fixed]
