site_name: iqa-toolkit
site_description: How good an image is, what is wrong with it, and where
use_directory_urls: false  # so that site/index.html opens from disk

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

extra_css: [site.css]

# The README is the home page. Pages that are not named here are added at the end.
nav:
  - Home: index.md
  - Using it:
      - command-line.md
      - python.md
      - datasets.md
      - photographers.md
      - report.md
      - sidecars.md
      - microscopy.md
      - qc.md
      - focus.md
      - napari.md
      - images.md
      - results.md
  - Serving:
      - gpu.md
      - triton.md
      - deployment.md
      - performance.md
  - Models:
      - model-card.md
      - training.md
      - evaluation.md
      - papers.md
  - Reference:
      - commands.md
      - api.md
  - The project:
      - architecture.md
      - development.md

hooks:
  - tools/docs_site/repository_files.py
  - tools/docs_site/references.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [client]
          options:
            preload_modules: [iqa_core]
            inherited_members: true
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid

validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
