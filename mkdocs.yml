# `make docs` builds this into site/. The hook adds the pages outside docs/ and the Python reference.
site_name: sellby
site_description: The best price, markdown time and reorder cycle for perishable goods, with proof.
strict: true
hooks:
  - docs/mkdocs/hooks.py

# Paths are relative to the repository's root, which the site mirrors.
nav:
  - Home: README.md
  - One product:
      - Scenarios: docs/scenarios.md
      - Results: docs/results.md
      - Demand and markdowns: docs/markdowns.md
      - Spoilage and shortages: docs/stock.md
      - Extending the model: docs/extending.md
      - Formulas: docs/formulas.md
      - A gallery of models: docs/gallery.md
      - As a Pyomo solver: docs/pyomo.md
      - Sensitivity: docs/sensitivity.md
  - Many products:
      - Batches: docs/batch.md
      - Tables: docs/tables.md
      - Clusters: docs/cluster.md
      - Portfolios: docs/portfolio.md
  - Running a shop:
      - Sales logs: docs/logs.md
      - Fitting demand: docs/fit.md
      - Advice on prices: docs/advice.md
      - Clearing stock: docs/clearance.md
      - Daily orders: docs/daily.md
      - Simulation: docs/simulation.md
      - Sample data: data/README.md
  - Reports and plots:
      - Reports: docs/report.md
      - Plots: docs/plots.md
  - Methods:
      - The model: docs/model.md
      - The proof: docs/proof.md
      - The paper: docs/paper.md
      - Solvers: docs/solvers.md
      - Benchmarks: docs/benchmarks.md
  - Python reference:
      - Overview: docs/api.md
  - Contributing: CONTRIBUTING.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # Web fonts would need a network.
  features:
    - content.code.copy
    - navigation.footer

extra:
  polyfills:
    - docs/mkdocs/iframe-worker.js

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            # tests/product/test_reference.py checks the parameters, and allows for **keywords.
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            docstring_section_style: list
            heading_level: 1
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_source: false
