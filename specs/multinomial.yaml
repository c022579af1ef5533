# Counts against a predicted ratio. Data: Mendel (1866).
sdspec: 1
title: Do Mendel's peas split 9:3:3:1?
data:
  values:
    kind: [round_yellow, round_green, wrinkled_yellow, wrinkled_green]
    seen: [315, 108, 101, 32]
likelihood: seen ~ Multinomial(p[kind])
focal: p[kind] ~ Dirichlet(1)
hypotheses:
  any: unconstrained
  mendel: (p[round_yellow], p[round_green], p[wrinkled_yellow]) = (9/16, 3/16, 3/16)
