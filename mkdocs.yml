site_name: sktime-gas
site_description: Score-driven (GAS) time-series models as sktime forecasters
theme:
  name: readthedocs
nav:
  - Getting started: index.md
  - The model: model.md
  - Choosing a family: families.md
  - Choosing lags: lags.md
  - Recipes from the literature: recipes.md
  - Pipelines, backtests and tuning: pipelines.md
  - Tables, regressors, gaps and calendars: data.md
  - Trend and seasons: components.md
  - The automatic forecaster: automatic.md
  - The automatic search in full: selection.md
  - New series and pooling: pooling.md
  - Gallery: gallery.md
  - Tables, rolling forecasts and explanations: results.md
  - Diagnostics and risk: diagnostics.md
  - Adding a family: extending.md
  - Many series: many-series.md
  - Portfolios and hierarchies: joint.md
  - Shares, counts by category and rankings: multivariate.md
  - Benchmarks: benchmarks.md
  - Moving from Julia, R, arch and pyflux: migrating.md
  - Limits and error messages: limits.md
  - API reference: api.md
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_", "!^get_test_params$"]
