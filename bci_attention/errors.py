"""The exceptions. Each carries its cause, the option concerned and the remedy as fields."""

from functools import cached_property

from bci_attention.messages import Message, Option, in_python, worded


class BciAttentionError(Exception):
    """A problem that the user can put right.

    ``str(error)`` is the cause and then the remedy, with options named as keyword arguments.

    Parameters
    ----------
    cause : str
        What is wrong, in whole sentences. Pass a `Message` if it names an option.
    remedy : str
        What to do about it, likewise.
    option : Option, optional
        The option concerned. By default it is the first that the cause or the remedy names.

    Attributes
    ----------
    cause, remedy : str
        The two halves of the text.
    option : str or None
        The keyword argument concerned, such as ``"channels"``.
    """

    def __init__(self, cause: str = "", remedy: str = "", option: Option | None = None) -> None:
        self.cause_message, self.remedy_message = Message("{}", cause), Message("{}", remedy)
        self._option = option or next(iter(self.message.options), None)
        super().__init__(self.message.worded(in_python))

    # These are not plain properties, so that a user's subclass can still assign to their names.
    @cached_property
    def cause(self) -> str:
        """What is wrong."""
        return worded(self.cause_message, in_python)

    @cached_property
    def remedy(self) -> str:
        """What to do about it."""
        return worded(self.remedy_message, in_python)

    @cached_property
    def option(self) -> str | None:
        """The keyword argument concerned, if there is one."""
        return self._option.keyword if self._option else None

    @cached_property
    def message(self) -> Message:
        """The whole text, for a front end to word, or to be kept as a warning."""
        return Message.joined(" ", filter(None, (self.cause_message, self.remedy_message)))


class InputError(BciAttentionError):
    """A file, setting or argument cannot be used."""

    def with_context(self, context: str) -> "InputError":
        """Return the same problem, with words such as a file's name put before its cause."""
        cause = Message("{}{}", context, self.cause_message)
        return InputError(cause, self.remedy_message, self._option)


class DeviceError(BciAttentionError):
    """The sound device or the amplifier cannot be used."""
