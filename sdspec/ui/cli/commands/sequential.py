"""`sdspec sequential`."""

from sdspec.ui.cli.study_command import study_command

sequential = study_command("sequential", "Repeat the analysis as the data accrue.")
