# Nine experiments on precognition (Bem, 2011), as Bartoš et al. (2023) analysed them.
sdspec: 1
title: Feeling the future, allowing for publication bias
data: data/bem.csv
analysis:
  kind: meta-analysis
  measure: d
  effect: d
  n: n
  samples: one    # each experiment compares one group's mean with chance
  bias: true
