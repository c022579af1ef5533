"""`sdspec design`."""

from sdspec.ui.cli.study_command import study_command

design = study_command("design", "Simulate studies to choose a sample size.")
