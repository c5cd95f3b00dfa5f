"""How the decoder hands its work back to pyarrow."""

# Kernels move whole words and vectors, so each buffer ends with this many spare bytes or items.
SLACK = 80


class Declined(Exception):
    """The bytes are damaged, or use a feature that the decoder lacks."""


def expect(condition: object) -> None:
    if not condition:
        raise Declined
