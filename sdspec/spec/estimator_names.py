"""The estimators' names, read off their files, so that a spec can be checked without loading any of them."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
ESTIMATOR_MODULES = {
    file.stem: ".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts)
    for file in sorted((_PACKAGE / "inference" / "estimators").rglob("[a-z]*.py"))
}
