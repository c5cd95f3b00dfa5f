"""`SketchTable`: batches of sketches in a Delta table. docs/format.md describes what it stores."""
