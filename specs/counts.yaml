# Negative binomial regression. For a Poisson one, write Poisson(rate) and drop size. Data: R's warpbreaks.
sdspec: 1
title: Breaks in two kinds of wool
data: data/warpbreaks.csv
likelihood: |
  rate = exp(alpha + beta * ((wool == "A") - 0.5))
  breaks ~ NegBinomial(rate, size)
focal: beta ~ Laplace(0, 0.3)      # the log ratio of the two rates
nuisance: |
  alpha ~ Normal(3, 2)
  size ~ Gamma(2, 0.1)             # small values mean much overdispersion
hypotheses:
  H0: beta = 0
  H1: unconstrained
