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
  - scenarios.md
  - studies.md
  - terminals.md
  - own_designs.md
  - channels.md
  - results.md
  - figures.md
  - certificates.md
  - model.md
  - metrics.md
  - controllers.md
  - solver.md
  - architectures.md
  - hardware.md
  - surfaces.md
  - power.md
  - wideband.md
  - sensing.md
  - tracking.md
  - paper.md
  - performance.md
  - limits.md
  - reference.md
  - CHANGELOG.md
  - CONTRIBUTING.md
