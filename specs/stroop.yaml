sdspec: 1
title: Do incongruent colour words slow responses?
data:
  compute: after_error = not previous(correct, by=[file, task], default=true)
  exclude:
    other screens: missing(task) or task != "stroop"
    inaccurate participants: mean(correct, by=file) < 0.8
    errors: not correct
    after errors: after_error
    anticipations: rt < 200
  levels: {congruency: [incongruent, congruent]}
  missing: drop
analysis: {kind: paired, outcome: rt, group: congruency, id: file}
hypotheses:
  same: rt[incongruent] = rt[congruent]
  slower: rt[incongruent] > rt[congruent]
decision: {above: 10, below: 1/10}
