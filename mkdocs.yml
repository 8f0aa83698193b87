# The manual as a site. scripts/docs builds it, and docs/dev/manual.md says how to add a page.
site_name: jsvar
site_description: Large Bayesian structural VARs, identified by signs, rankings and much else
use_directory_urls: false  # so that the pages also open from a folder

theme:
  name: material
  font: false  # nothing is loaded from the network
  icon: { logo: material/chart-bell-curve-cumulative }
  palette: { primary: white, accent: blue }
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
extra_css: [site.css]

hooks: [scripts/manual/site.py]
plugins:
  - search:
      separator: '[\s\-,.:=()\[\]"`/]+'
  - mkdocstrings:
      enable_inventory: false
      handlers:
        python:
          options:
            extensions: [scripts/manual/site.py:PublicNames]
            docstring_options:
              warn_missing_types: false  # the types' names would mean nothing to a user
              warn_unknown_params: false  # each page gives the signature itself
            docstring_section_style: list
            members: false
            show_bases: false
            show_root_toc_entry: false
            show_source: false

markdown_extensions:
  - md_in_html
  - tables
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }  # as GitHub's

validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to:
      - Starting:
          - how-to/install.md
          - how-to/workbench.md
          - how-to/other-tools.md
      - Data:
          - how-to/data-files.md
          - how-to/gaps.md
          - how-to/mixed-frequency.md
          - how-to/pandemic.md
          - how-to/regressors.md
      - The VAR:
          - how-to/prior.md
          - how-to/lags.md
          - how-to/explosive.md
          - how-to/foreign.md
      - Identification:
          - how-to/signs.md
          - how-to/zeros.md
          - how-to/recursive.md
          - how-to/narrative.md
          - how-to/elasticity.md
          - how-to/structural-priors.md
          - how-to/instrument.md
          - how-to/nothing-admissible.md
      - Results:
          - how-to/diagnostics.md
          - how-to/units.md
          - how-to/importance.md
          - how-to/history.md
          - how-to/counterfactual.md
          - how-to/publish.md
      - Robustness:
          - how-to/robustness.md
          - how-to/influence.md
          - how-to/prior-posterior.md
          - how-to/bounds.md
      - Forecasts:
          - how-to/round.md
          - how-to/forecast.md
          - how-to/backtest.md
      - Python:
          - how-to/variations.md
          - how-to/response-prior.md
          - how-to/external-draws.md
          - how-to/jax.md
          - how-to/study.md
      - Long runs:
          - how-to/resume.md
          - how-to/gpu.md
          - how-to/cluster.md
          - how-to/dask.md
  - Explanation:
      - explanation/model.md
      - explanation/samplers.md
      - explanation/restrictions.md
      - explanation/priors.md
      - explanation/structural-priors.md
      - explanation/chains.md
      - explanation/replication.md
  - Reference:
      - reference/config.md
      - reference/restrictions.md
      - reference/equations.md
      - reference/data.md
      - reference/commands.md
      - reference/workbench.md
      - reference/python.md
      - reference/result.md
      - reference/analyses.md
      - reference/forecasts.md
      - reference/robustness.md
      - reference/files.md
      - reference/studies.md
      - reference/warnings.md
      - reference/limits.md
      - upgrading.md
  - Glossary: glossary.md
  - Development:
      - dev/development.md
      - dev/manual.md
      - dev/benchmark.md
      - dev/clusters.md
