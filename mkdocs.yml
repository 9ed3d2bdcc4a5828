site_name: jaxlogreg
site_description: An optimizer lab for logistic regression in JAX
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

hooks: [.ci/reference.py]
plugins:
  - search
  - mkdocs-jupyter: { execute: true, allow_errors: false, include: ["*.ipynb"], cache: false }
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [.ci/reference.py]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: false
            members_order: source
            docstring_section_style: list
            docstring_options: { warnings: false }

nav:
  - Home: index.md
  - Comparing optimizers:
      - Tutorial: tutorial.ipynb
      - own-method.md
      - problems.md
      - solvers.md
      - stochastic.md
      - sweeps.md
      - studies.md
      - configs.md
      - datasets.md
      - experiments.md
  - Running on accelerators:
      - gpu.md
      - scaling.md
      - performance.md
  - Checking derivations:
      - checking.md
  - Fitting tables:
      - fitting.md
      - many-fits.md
      - data-files.md
      - metrics.md
  - The project:
      - api.md
      - formats.md
      - architecture.md
      - contributing.md
