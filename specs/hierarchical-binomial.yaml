# Each taster has a hit rate of their own, drawn from a population. The counts are made up for this example.
sdspec: 1
title: Can tasters tell two teas apart?
data:
  values:
    taster: [a, b, c, d, e, f, g, h, i, j]
    hits: [14, 11, 17, 9, 13, 15, 10, 12, 18, 11]
    trials: 20
likelihood: hits ~ Binomial(trials, p[taster])
focal: average ~ Beta(2, 2)        # the population's mean rate
nuisance: |
  p[taster] ~ Beta(average * alike, (1 - average) * alike)
  alike ~ Gamma(2, 0.1)            # large values make tasters similar
hypotheses:
  guessing: average = 0.5
  able: average > 0.5
