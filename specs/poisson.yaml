# Poisson rates with gamma priors, which are conjugate. Data: R's warpbreaks.
sdspec: 1
title: Breaks at three tensions
data: data/warpbreaks.csv
likelihood: breaks ~ Poisson(rate[tension])
focal: rate[tension] ~ Gamma(3, 0.1)
hypotheses:
  equal: rate[L] = rate[M] = rate[H]
  any: unconstrained
  falling: rate[L] > rate[M] > rate[H]
