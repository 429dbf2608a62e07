site_name: spatialreg
site_description: Spatial statistics in which the data choose the model's complexity
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

hooks: [.ci/mkdocs_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start from your data: index.md
  - Methods:
      - Regression: regression.md
      - Smooth, random and path terms: terms.md
      - The Matérn model: matern.md
      - Areas: areas.md
      - Sites over time: panels.md
      - Variable selection: selection.md
      - Lattices: gmrf.md
      - Covariance functions: covariance.md
  - Working with it:
      - Formulas: formulas.md
      - Trajectories: trajectories.md
      - Files: files.md
      - The shipped data: datasets.md
      - Results and reports: results.md
      - The command line: cli.md
      - Coming from R or spreg: coming-from-r.md
      - Limits: limits.md
      - Upgrading: upgrading.md
  - API reference: reference.md
  - Measured figures:
      - Regression: figures/regression.md
      - Terms: figures/terms.md
      - Sites over time: figures/panels.md
      - Selection: figures/selection.md
      - Lattices: figures/gmrf.md
      - Covariance: figures/covariance.md
      - Files: figures/files.md
      - Speed: figures/speed.md
      - Dask: figures/dask.md
  - Architecture: architecture.md
