"""How a job ends when it does not succeed."""


class Failure(Exception):
    """Its text is one sentence for the user: what is wrong and what to do."""


class Cancelled(Exception):
    """The user stopped the job."""
