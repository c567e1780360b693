# `make docs` builds the manual into build/site. Any warning, such as a dead link, fails the build.
site_name: queuewatch
site_dir: build/site
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - Start: [tutorial.md, choosing.md, glossary.md, changelog.md]
  - Monitor: [monitor.md, input.md, columns.md, report.md, method.md, false-alarms.md]
  - Run live: [watch.md, prometheus.md, alerts.md, celery.md, embedding.md]
  - Charts and methods:
      - charts.md
      - run-lengths.md
      - wlrt.md
      - cusum.md
      - glr.md
      - length-charts.md
      - complete-sampling.md
      - quasi-stationary.md
      - sprt.md
      - change-point.md
      - mmpp.md
  - Look up: [reference.md, api.md, performance.md, validation.md, limits.md, architecture.md, contributing.md]
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__
validation:
  nav:
    omitted_files: warn
  links:
    anchors: warn
    unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_section_style: list
            extensions: ["docs/hooks.py:Conventions"]
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
