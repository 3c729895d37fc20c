"""The errors that name a user's mistake."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

FieldPath = tuple[str | int, ...]


class InputError(ValueError):
    """Bad input. The command line prints the message alone and exits with status 2."""


class FieldError(InputError):
    """Bad input at a known place in a nested mapping."""

    def __init__(self, path: FieldPath, reason: str) -> None:
        super().__init__(path, reason)
        self.path = path
        self.reason = reason

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.path))}: {self.reason}" if self.path else self.reason

    def under(self, *parents: str | int) -> "FieldError":
        """The same error, as seen from an enclosing mapping."""
        return FieldError((*parents, *self.path), self.reason)


@contextmanager
def under(*parents: str | int) -> Iterator[None]:
    """Places any `InputError` that is raised within it under these keys."""
    try:
        yield
    except FieldError as error:
        raise error.under(*parents) from None
    except InputError as error:
        raise FieldError(parents, str(error)) from None


def shown(value: object) -> str:
    """A value for a message, cut short where it is long."""
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    return short.repr(value)


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """A message for a name that is not valid, with the nearest one that is.

    >>> unknown("key", "tap", ["taps", "step"])
    "unknown key 'tap'; did you mean 'taps'?"
    """
    names = sorted(valid)
    nearest = difflib.get_close_matches(str(name).lower()[:80], names, n=1, cutoff=0.5)
    if nearest:
        return f"unknown {kind} {shown(name)}; did you mean {nearest[0]!r}?"
    return (
        f"unknown {kind} {shown(name)}; the choices are: {', '.join(names) or '(there are none)'}"
    )
