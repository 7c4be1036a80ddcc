site_name: pystan_mm
site_description: Bayesian models for the times of events, with Stan
use_directory_urls: false
exclude_docs: |
  tools/
hooks:
  - docs/tools/hooks.py

theme:
  name: material
  font: false # The site loads nothing from the network.
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight
extra_css:
  - assets/manual.css

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false # The docstrings leave types to the signatures.
            docstring_section_style: list
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Getting started:
      - getting-started/install.md
      - getting-started/first-fit.md
      - getting-started/models.md
      - getting-started/glossary.md
  - Case studies:
      - case-studies/earthquakes.md
      - case-studies/animals.md
      - case-studies/trades.md
      - case-studies/neurons.md
      - case-studies/patients.md
      - case-studies/counts.md
      - case-studies/series.md
      - case-studies/paper.md
  - How-to guides:
      - Fit and check:
          - how-to/data.md
          - how-to/priors.md
          - how-to/fits.md
          - how-to/checks.md
          - how-to/next-model.md
          - how-to/comparison.md
      - Use a fit:
          - how-to/states.md
          - how-to/forecasts.md
          - how-to/plots.md
          - how-to/publishing.md
      - Extend the model:
          - how-to/terms.md
          - how-to/excitation.md
          - how-to/types.md
          - how-to/pooling.md
          - how-to/counts.md
          - how-to/visits.md
      - Automate:
          - how-to/cli.md
          - how-to/batches.md
          - how-to/pipelines.md
      - Other models and tools:
          - how-to/pomp.md
          - how-to/hmm.md
          - how-to/nhpp.md
          - how-to/dominance.md
  - Reference:
      - reference/parameters.md
      - reference/families.md
      - reference/formats.md
      - reference/commands.md
      - reference/saved-files.md
      - reference/safety.md
      - reference/mathematics.md
      - reference/methods.md
      - reference/engines.md
      - reference/limits.md
      - reference/performance.md
      - reference/validation.md
      - reference/architecture.md
      - API: # docs/tools/hooks.py adds a page for each public module.
          - reference/api.md
