# Does one wool break more often? The looms of R's `warpbreaks`, in the short form.
sdspec: 1
title: Breaks in two kinds of wool
data: {file: data/warpbreaks.csv, levels: {wool: [A, B]}}
analysis: {kind: two-sample, outcome: breaks, group: wool}
hypotheses:
  same: breaks[A] = breaks[B]
  more: breaks[A] > breaks[B]
