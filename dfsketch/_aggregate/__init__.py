"""Behind `aggregate` and `rollup`: measures, plans, their run through the pipeline, subtotals."""
