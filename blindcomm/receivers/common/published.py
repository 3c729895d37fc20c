"""The option `textbook`, and the words for what a default adds to the published algorithm."""

from collections.abc import Callable
from typing import Any, ClassVar

from blindcomm.receivers.contract import Receiver


class Published(Receiver):
    """A receiver from the literature, whose default does more than its paper says."""

    algorithm: ClassVar[tuple[Callable[..., Any], ...]] = ()
    """The functions in `algorithms` that `textbook` computes. The reference shows their source."""
    default_adds: ClassVar[str]
    """What the default adds, in words that complete "The default adds ...", with no full stop."""

    textbook: bool = False
    """Run the published algorithm with nothing added. Gain and carrier are still restored."""


def is_textbook(receiver: Receiver) -> bool:
    return isinstance(receiver, Published) and receiver.textbook


def additions(kind: type) -> str:
    """A sentence for a receiver's reference entry; empty unless it has the option `textbook`."""
    if not issubclass(kind, Published):
        return ""
    return (
        f"To the published algorithm, the default adds {kind.default_adds}. "
        "`textbook: true` leaves that out."
    )


def variant(kind: type, textbook: bool) -> str:
    """Which form of the algorithm a curve shows; empty for a receiver that has only one."""
    if not issubclass(kind, Published):
        return ""
    if textbook:
        return "The published algorithm, with nothing added."
    return f"The published algorithm with additions: {kind.default_adds}."
