"""One-line notices to the user.

They go through the `mcstat` logger, which prints to standard error unless the application says otherwise.
They are not warnings: nothing is wrong with the answer.
"""

import logging

_LOGGER = logging.getLogger("mcstat")


def notify(message: str) -> None:
    _LOGGER.warning("mcstat: %s", message)
