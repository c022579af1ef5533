# An expert's prior against a default one. Summaries and prior as given by Bartoš and Wagenmakers (2023).
sdspec: 1
title: Does holding a smile make cartoons funnier?
data:
  summary:
    smile: {n: 53, mean: 4.63, sd: 1.48}
    pout: {n: 57, mean: 4.87, sd: 1.32}
likelihood: |
  smile ~ Normal(mu + delta * sigma / 2, sigma)
  pout ~ Normal(mu - delta * sigma / 2, sigma)
focal: delta ~ Cauchy(0, 0.707)
nuisance: |
  mu ~ Flat()
  sigma ~ Jeffreys()
hypotheses:
  H0: delta = 0
  default: delta > 0
  expert:                          # a hypothesis may bring its own prior
    where: delta > 0
    priors: delta ~ StudentT(3, 0.350, 0.102)
compare: [H0 vs expert, H0 vs default]
