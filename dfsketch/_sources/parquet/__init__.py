"""Parquet files: https://parquet.apache.org/docs/file-format/

Our own decoder reads the flat columns that most files hold. It keeps their dictionaries, spends
little Python on a small file, and undoes Snappy faster than pyarrow does. It explains no fault:
it raises `Declined`, and pyarrow then reads that column chunk or says what is wrong with it.
"""
