# Two within-participant factors. Data: Hays (1994), from R's BayesFactor package.
sdspec: 1
title: Time to solve puzzles of two shapes and two colourings
data: data/puzzles.csv
likelihood: |
  effects = a[shape] + b[color] + ab[shape, color] + person[ID]
  RT ~ Normal(mu + sigma * effects, sigma)
focal: |
  a[shape] ~ Contrasts(0.5)
  b[color] ~ Contrasts(0.5)
  ab[shape, color] ~ Contrasts(0.5)
nuisance: |
  person[ID] ~ MvCauchy(1)         # a random intercept
  mu ~ Flat()
  sigma ~ Jeffreys()
hypotheses:
  null: (a, b, ab) = 0
  additive: ab = 0
  full: unconstrained
compare: [additive vs full, additive vs null]
