# Student t errors, which give outliers less say. Data: Hoel (1984), as printed in Faulkenberry (2019).
sdspec: 1
title: Sleep gained, with heavy-tailed errors
data: data/sleep.csv
likelihood: gain ~ StudentT(4, delta * sigma, sigma)
focal: delta ~ Cauchy(0, 0.707)
nuisance: sigma ~ Jeffreys()
hypotheses:
  H0: delta = 0
  H1: unconstrained
