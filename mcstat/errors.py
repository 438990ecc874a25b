"""The library's exceptions and its one warning."""


class McstatError(Exception):
    """Base class of the errors that mcstat raises about a model, a run or a file."""


class ModelError(McstatError):
    """The model or its data cannot be sampled as written."""


class SamplingError(McstatError):
    """A run could not go on."""


class FormatError(McstatError):
    """A file cannot be read."""


class SamplingWarning(UserWarning):
    """A run ended, but its draws should not be trusted as they are."""
