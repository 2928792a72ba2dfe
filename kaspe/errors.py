"""Errors as users read them."""

import traceback


class KaspeError(ValueError):
    """A fault in the user's input. The message names the cause and the mend."""


def user_traceback(error: BaseException) -> str:
    """The traceback without the frame of ours that caught it."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()
