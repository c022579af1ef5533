# Does a new drug add sleep? The one-sample example of Faulkenberry (2019), with data from Hoel (1984).
sdspec: 1
title: Hours of sleep gained on a new drug
data: data/sleep.csv
constants: {r: 1}                  # the width of the prior on the effect
define: z = gain / sd(gain)        # in units of the sample's sd, so that sigma is near 1
likelihood: z ~ Normal(delta * sigma, sigma)
focal: delta ~ Cauchy(0, r)        # the standardised effect
nuisance: sigma ~ HalfCauchy(1)
hypotheses:
  H0: delta = 0                    # a point
  H1: unconstrained
  up: delta > 0                    # a direction, and its complement
  down: not up
  small: abs(delta) < 0.2          # an interval, and its complement
  large: not small
compare: [H0 vs H1, up vs down, large vs small]
sampling: {precision: 0.0003}     # finer than the default 0.005, for a third digit
