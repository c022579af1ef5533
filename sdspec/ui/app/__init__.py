"""`sdspec app`: one local page that edits a spec file. It decides nothing that the command line does not."""
