# An order of six unequal groups, against its complement and its reverse. Data: R's chickwts.
sdspec: 1
title: Chick weights on six feeds
data: data/chicks.csv
likelihood: weight ~ Normal(mu + sigma * e[feed], sigma)
focal: e[feed] ~ Contrasts(0.5)
nuisance: |
  mu ~ Flat()
  sigma ~ Jeffreys()
hypotheses:
  any: unconstrained
  rising: e[horsebean] < e[linseed] < e[soybean] < e[meatmeal] < e[casein] < e[sunflower]
  falling: e[horsebean] > e[linseed] > e[soybean] > e[meatmeal] > e[casein] > e[sunflower]
  other: not rising
compare: [rising vs any, rising vs other, falling vs any]
