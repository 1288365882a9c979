site_name: isacsim
use_directory_urls: false
exclude_docs: site_hooks.py
hooks: [docs/site_hooks.py]
theme:
  name: material
  font: false
  features: [content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
nav:
  - Home: index.md
  - findings.md
  - Tutorials:
      - tutorials/first_scene.md
      - tutorials/paper_figure.md
      - tutorials/own_algorithm.md
      - tutorials/own_channels.md
      - tutorials/real_hardware.md
  - How to:
      - scenarios.md
      - studies.md
      - controllers.md
      - own_designs.md
      - channels.md
      - terminals.md
      - surfaces.md
      - power.md
      - sensing.md
      - tracking.md
      - figures.md
      - certificates.md
  - Models:
      - model.md
      - metrics.md
      - architectures.md
      - hardware.md
      - wideband.md
      - paper.md
      - solver.md
  - Reference:
      - notation.md
      - reference.md
      - results.md
      - validation.md
      - performance.md
      - limits.md
      - CHANGELOG.md
      - CONTRIBUTING.md
