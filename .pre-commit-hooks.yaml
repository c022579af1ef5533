- id: sdspec-check
  name: sdspec check
  description: Validate analysis plans, and refuse one that differs from its lock.
  entry: sdspec check --quiet
  language: python
  # Other YAML files in a repository are not plans. Set `files` to match yours.
  files: (^|/)(plan|.+\.sdspec)\.ya?ml$
