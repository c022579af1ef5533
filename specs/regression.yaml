# Regression with BayesFactor's default prior. Data: R's attitude.
sdspec: 1
title: What predicts a department's rating?
data: data/attitude.csv
constants: {r: sqrt(2) / 4}        # "medium" for slopes
likelihood: rating ~ Normal(mu + sigma * (b1 * complaints + b2 * learning + b3 * raises), sigma)
focal: b1, b2, b3 ~ ZellnerSiow(r, [complaints, learning, raises])
nuisance: |
  mu ~ Flat()
  sigma ~ Jeffreys()
hypotheses:
  null: (b1, b2, b3) = 0
  all: unconstrained
  complaints_only: b2 = b3 = 0     # the regression without the other two
compare: [all vs null, complaints_only vs all]
