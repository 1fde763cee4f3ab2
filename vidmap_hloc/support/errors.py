"""The failures that a user is told about in one line."""


class VidmapError(Exception):
    """Base of every expected failure."""

    exit_status = 1


class InputError(VidmapError):
    """Bad input or usage; the message names the cause and the remedy."""

    exit_status = 2


class ReconstructionError(VidmapError):
    """The input is valid but gives no trustworthy reconstruction."""
