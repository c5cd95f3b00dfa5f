"""`aggregate` and `rollup`: measures and plans, their run through the pipeline, and subtotals."""
