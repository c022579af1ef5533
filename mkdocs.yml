site_name: sdspec
site_description: Bayes factors from a short, preregistrable plan
site_dir: build/manual
strict: true
exclude_docs: "*.py"
theme:
  name: readthedocs
  # The theme would fetch its highlighter from the network.
  highlightjs: false
  navigation_depth: 2
hooks: [docs/table_bars.py]
extra_css: [manual.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start: index.md
  - Guide:
      - guide/first-study.md
      - guide/app.md
      - guide/anova.md
      - guide/repeated-measures.md
      - guide/regression.md
      - guide/mixed-model.md
      - guide/ratings.md
      - guide/meta-analysis.md
      - guide/survey.md
      - guide/raw-files.md
      - guide/several-tests.md
      - guide/sample-size.md
      - guide/robustness.md
      - guide/sharing.md
  - Reference:
      - jasp.md
      - short-form.md
      - data.md
      - columns.md
      - preregistration.md
      - studies.md
      - reports.md
      - app.md
      - interface.md
      - upgrading.md
  - Models and methods:
      - spec.md
      - linear-models.md
      - models.md
      - mixed-models.md
      - other-models.md
      - published-results.md
      - estimators.md
      - performance.md
      - papers.md
      - development.md
