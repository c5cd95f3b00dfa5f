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
  - activity.md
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
