# A trial with three outcomes in one plan. The data are simulated.
sdspec: 1
title: Does an online course help?
data:
  file: data/course-trial.csv
  exclude: {inattentive: attention == "failed"}
  levels: {arm: [waiting list, course]}
  missing: drop
define: x = (arm == "course") - 0.5
focal: delta ~ Cauchy(0, 0.707)
nuisance: [mu ~ Flat(), sigma ~ Jeffreys()]
decision: {above: 6, below: 1/6}
labels: {q1: item 1, q2: item 2, q3: item 3, returned: returning}
tests:
  wellbeing:
    define: wellbeing = row_mean([q1, q2, 6 - q3])
    likelihood: wellbeing ~ Normal(mu + sigma * delta * x, sigma)
    hypotheses: {H0: delta = 0, better: delta > 0}
  stress:
    likelihood: stress ~ Normal(mu + sigma * delta * x, sigma)
    hypotheses: {H0: delta = 0, lower: delta < 0}
  return:
    exploratory: true
    decision: none
    likelihood: (returned == "yes") ~ Bernoulli(p[arm])
    focal: p[arm] ~ Beta(1, 1)
    nuisance: []
    hypotheses: {equal: 'p["course"] = p["waiting list"]', different: unconstrained}
