# A response-time study, from one file for each participant. The data are simulated.
sdspec: 1
title: Do incongruent flankers slow responses?
data:
  file: data/flanker/*.csv
  exclude:
    practice: phase == "practice"
    inaccurate participants: mean(correct, by=file) < 0.8
    errors: correct == 0
    outliers: abs(rt - median(rt, by=[file, cond])) > 3 * mad(rt, by=[file, cond])
  average: {column: log_rt, by: [file, cond]}
  spread: {column: log_rt, by: cond, id: file}
define: log_rt = log(rt)
likelihood: incongruent - congruent ~ Normal(delta * sigma, sigma)
focal: delta ~ Cauchy(0, 0.707)
nuisance: sigma ~ Jeffreys()
hypotheses: {H0: delta = 0, slower: delta > 0}
decision: {above: 10, below: 1/10}
