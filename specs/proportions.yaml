# Two rates, equal or in order. Data: birthwt, from R's MASS package.
sdspec: 1
title: Low birth weight by smoking
data: data/birthwt.csv
likelihood: low ~ Bernoulli(p[smoke])
focal: p[smoke] ~ Beta(1, 1)
hypotheses:
  equal: p[0] = p[1]
  any: unconstrained
  harmful: p[1] > p[0]
