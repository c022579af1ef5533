"""A plan's text as forms, and a form's change as text."""
