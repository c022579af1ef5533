# The seasons example of Wetzels et al. (2009): is glucose's effect on memory larger in summer?
# Only t = 0.79 and n = 41 are known, so the differences are given with a standard error of 1.
sdspec: 1
title: The effect of glucose in winter and in summer
data:
  summary:
    change: {n: 41, mean: 0.79, sd: sqrt(41)}
likelihood: change ~ Normal(delta * sigma, sigma)
focal: delta ~ Cauchy(0, 1)
nuisance: sigma ~ Jeffreys()       # improper, but the same under every hypothesis
hypotheses:
  H0: delta = 0
  H1: unconstrained
  summer: delta < 0                # what the theory predicts
  winter: delta > 0
compare: [H0 vs H1, H0 vs summer, H0 vs winter]
