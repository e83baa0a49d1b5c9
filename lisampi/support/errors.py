"""The failures that users are meant to see: one message that names cause and remedy."""


class LisampiError(ValueError):
    """Bad input, or a fault of the surroundings such as a full disk."""

    exit_status = 1
    on_every_rank = False  # if so, no rank is left waiting for this one


class UsageError(LisampiError):
    """An option that is wrong whatever the data."""

    exit_status = 2


class Stopped(LisampiError):
    """The fit stopped at a checkpoint and can be resumed."""

    exit_status = 75


class LisampiWarning(UserWarning):
    """Something that a user should know about a fit or a prediction."""
