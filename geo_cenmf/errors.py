"""What users are told when something is wrong or doubtful."""


class GeoCenmfError(Exception):
    """Bad input or a failed run. The message is one sentence: what is wrong and what to do."""


class GeoCenmfWarning(UserWarning):
    """The run went on, but its result deserves a second look."""
