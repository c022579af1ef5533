# A plan with a decision rule and all three studies. Try `sdspec sensitivity`, `sequential` and `design` on it.
sdspec: 1
title: A sequential test of a sleeping drug
data: data/sleep.csv
constants: {r: 0.707}
likelihood: gain ~ Normal(delta * sigma, sigma)
focal: delta ~ Cauchy(0, r)
nuisance: sigma ~ Jeffreys()
hypotheses:
  H0: delta = 0
  up: delta > 0
decision: {comparison: up vs H0, above: 4, below: 1/4}
sensitivity: {r: {from: 0.1, to: 1.5, steps: 15}}
sequential: {start: 5, step: 1, stop: 60}
design: {truth: {delta: 0.5, sigma: 1}, n: [10, 20, 40], replicates: 2000}
