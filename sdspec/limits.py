"""Limits on a spec and its data, well above real use. docs/spec.md lists them."""

SPEC_BYTES = 1_000_000
YAML_DEPTH = 20
YAML_NODES = 200_000
YAML_ALIASES = 100
EXPRESSION_CHARACTERS = 50_000
BRACKET_DEPTH = 50
EXPRESSION_DEPTH = 200
STATEMENTS = 500
HYPOTHESES = 1_000
TESTS = 200
EFFECTS = 62
MODELS, LINEAR_MODELS, OTHER_MODELS = 2**21, 10_000, 1_024
"""Of a regression under one g, of another normal linear model, and of any other."""
FREE_CELLS = 5_000_000
REGION_PIECES = 256
FOCAL_SIZE, CONSTRAINED_SIZE = 2_000, 5_000
"""The cells of a joint prior, and a vector in a hypothesis."""
JOINT_MEMBERS = 30
DENSE_BLOCK, DENSE_REST = 800, 6_000
"""Normal effects that are all linked with each other: in a Gibbs kernel, and in an integral."""

DRAWS = 100_000_000
"""In all chains together."""
WARMUP = 1_000_000
DESIGN_SIZES = 1_000
DESIGN_LOOKS = 5_000

COVARIANCE_BYTES = 20_000_000
UPLOAD_BYTES = 200_000_000
DATA_BYTES = 2_000_000_000
UNPACKED_BYTES = 500_000_000
"""Of a workbook or another archive."""
JSON_BYTES = 500_000_000
"""Of one file, which is held whole."""
JSON_DEPTH = 20
JSON_KEYS = 20_000
"""The different keys of one file, nested ones included."""
SHEET_CELLS = 20_000_000
DATA_CELLS = 200_000_000
"""Rows times the columns in use."""
