"""The command line: `python -m dfsketch precompile`."""

import argparse

from dfsketch._precompile import precompile

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m dfsketch")
    parser.add_argument("command", choices=["precompile"], help="fill the kernel cache")
    parser.parse_args()
    precompile()
