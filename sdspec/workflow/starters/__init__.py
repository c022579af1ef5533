"""The specs that `sdspec new` writes."""
