# The example of Marin and Robert (2010). Data: Pima.te, from R's MASS package.
sdspec: 1
title: Does pedigree predict diabetes?
data: data/pima.csv
likelihood: |
  diabetic = type == "Yes"
  diabetic ~ Bernoulli(Phi(b_glu * glu + b_bp * bp + b_ped * ped))
focal: b_glu, b_bp, b_ped ~ GPrior(count(glu), [glu, bp, ped])   # unit information
hypotheses:
  H1: unconstrained
  H0: b_ped = 0
