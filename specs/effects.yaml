# The table of effects for a repeated-measures ANOVA, with JASP's random slopes.
sdspec: 1
title: Do shape and colour change the time to solve a puzzle?
data: data/puzzles.csv
likelihood: |
  fixed = a[shape] + b[color] + ab[shape, color]
  random = u[ID] + ua[ID, shape] + ub[ID, color]
  RT ~ Normal(mu + sigma * (fixed + random), sigma)
focal: |
  a[shape] ~ Contrasts(0.5)
  b[color] ~ Contrasts(0.5)
  ab[shape, color] ~ Contrasts(0.5)
nuisance: |
  u[ID] ~ MvCauchy(1)
  ua[ID, shape] ~ Contrasts(1, free=ID)
  ub[ID, color] ~ Contrasts(1, free=ID)
  mu ~ Flat()
  sigma ~ Jeffreys()
models:
  effects: {shape: a, color: b, "shape:color": ab}
post_hoc: {by: shape, id: ID}
