# A fixed-effect meta-regression, from Bartoš and Wagenmakers (2023).
sdspec: 1
title: Power posing, and familiarity with the idea
data: data/power-pose.csv
constants: {r_alpha: 1 / sqrt(2), r_beta: 1 / sqrt(2)}
likelihood: effect ~ Normal(alpha + beta * ((familiar == "yes") - 0.5), se)
focal: |
  alpha ~ Cauchy(0, r_alpha)       # the mean effect
  beta ~ Cauchy(0, r_beta)         # how much familiarity adds
hypotheses:
  both: unconstrained
  no_effect: alpha = 0
  no_moderation: beta = 0
compare: [both vs no_effect, both vs no_moderation]
