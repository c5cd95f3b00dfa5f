"""Checks on the scalar arguments that users pass."""

import numbers


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    if type(value) is not int:
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            raise TypeError(f"{name} must be an integer, not {value!r}")
        value = int(value)
    if not lowest <= value <= highest:
        raise ValueError(f"{name} must be between {lowest:,} and {highest:,}, not {value:,}")
    return int(value)


def real_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return float(value)


def fraction(name: str, value: object) -> float:
    if not 0 < (number := real_number(name, value)) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}")
    return number
