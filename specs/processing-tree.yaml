# A multinomial processing tree: the pair-clustering model of free recall. The counts are made up for this example.
# A pair is stored as a cluster (c) and retrieved (r), or else each word is recalled on its own (u).
sdspec: 1
title: Is storing a cluster likelier than recalling a single word?
data:
  values:
    pairs: [90, 14, 84, 212]       # both together, both apart, one, neither
    singles: [102, 298]            # recalled, not recalled
likelihood: |
  pairs ~ Multinomial([c * r, (1 - c) * u^2, 2 * (1 - c) * u * (1 - u), c * (1 - r) + (1 - c) * (1 - u)^2])
  singles ~ Multinomial([a, 1 - a])
focal: c, u, a ~ Beta(1, 1)
nuisance: r ~ Beta(1, 1)
hypotheses:
  any: unconstrained
  one_recall: u = a                # unclustered and single words are recalled alike
  clustering: u = a < c
