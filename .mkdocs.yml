site_name: dfsketch
strict: true
theme:
  name: material
  font: false
exclude_docs: examples/
validation:
  anchors: warn
nav:
  - index.md
  - guide.md
  - measures.md
  - table.md
  - questions.md
  - dask.md
  - spark.md
  - recipes.md
  - sources.md
  - api.md
  - accuracy.md
  - performance.md
  - hashing.md
  - format.md
  - interoperation.md
  - upgrading.md
  - architecture.md
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_", "^__init__$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
