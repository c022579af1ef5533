# One-way ANOVA with BayesFactor's default prior, and planned constraints. Data: R's PlantGrowth.
sdspec: 1
title: Plant weights under a control and two treatments
data: data/plants.csv
constants: {r: 0.5}                # BayesFactor's "medium" for fixed effects
likelihood: weight ~ Normal(mu + sigma * effect[group], sigma)
focal: effect[group] ~ Contrasts(r)
nuisance: |
  mu ~ Flat()
  sigma ~ Jeffreys()
hypotheses:
  null: effect = 0
  any: unconstrained
  planned: effect[ctrl] = effect[trt1] < effect[trt2]        # an equality with an order
  contrast: effect[trt2] > (effect[ctrl] + effect[trt1]) / 2  # a linear contrast
