"""The library's exceptions."""


class SketchError(Exception):
    """Base class of the errors that concern sketches."""


class IncompatibleSketchError(SketchError, ValueError):
    """Two sketches differ in a family or parameter that they must share."""


class CorruptSketchError(SketchError, ValueError):
    """Bytes are damaged, are not a sketch, or come from a newer release."""


# Tracebacks and pickles show the public path.
for _error in (SketchError, IncompatibleSketchError, CorruptSketchError):
    _error.__module__ = "dfsketch"
