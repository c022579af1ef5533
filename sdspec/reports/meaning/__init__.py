"""What a plan says about its study, in the study's own words. Where the model leaves doubt, the spec's names stand."""
