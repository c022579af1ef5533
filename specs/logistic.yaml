# Logistic regression. Predictors need no standardising. Data: birthwt, from R's MASS package.
sdspec: 1
title: Smoking and low birth weight
data: data/birthwt.csv
likelihood: low ~ Bernoulli(logistic(alpha + per_pound * (lwt - 130) + smoking * smoke))
focal: smoking ~ StudentT(4, 0, 0.5)   # a log odds ratio
nuisance: |
  alpha ~ Normal(0, 2.5)
  per_pound ~ Normal(0, 0.03)
hypotheses:
  H0: smoking = 0
  harmful: smoking > 0
