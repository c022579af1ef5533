sdspec: 1
title: Does a breathing app make people calmer?
data:
  join:
    allocation: {by: code}
  scales:
    calm:
      items: [Q1, Q2, Q3, Q4]
      reversed: [Q2]
      points: [Never, Rarely, Sometimes, Often, Always]
      least: 3
  compute: age = number(Q_age)
  exclude:
    unfinished: Finished == false
    inattentive: missing(check) or not contains(check, "blue")
    minors: age < 18
  levels: {arm: [app, control]}
  missing: drop
analysis: {kind: two-sample, outcome: calm, group: arm}
hypotheses:
  same: calm[app] = calm[control]
  calmer: calm[app] > calm[control]
decision: {above: 6, below: 1/6}
