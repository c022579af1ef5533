"""`sdspec sensitivity`."""

from sdspec.ui.cli.study_command import study_command

sensitivity = study_command("sensitivity", "Repeat the analysis over a grid of constants.")
