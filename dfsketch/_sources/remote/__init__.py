"""Files at URLs, through fsspec: https://filesystem-spec.readthedocs.io/"""
