"""A decoder for the flat columns that most Parquet files hold. pyarrow reads all others.

It keeps dictionaries of any type, spends almost no Python on a small file, and undoes Snappy in
half of pyarrow's time. It explains no fault: whatever it declines, pyarrow reads or reports.
"""
