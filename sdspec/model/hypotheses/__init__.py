"""What a hypothesis means: equalities condition the prior, then inequalities cut it."""
