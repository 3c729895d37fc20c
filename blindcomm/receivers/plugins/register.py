"""From a user's function or class to a receiver like any other."""

import inspect
import pickle
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, ClassVar, NamedTuple, Self, TypedDict, TypeVar, Unpack, overload

import numpy as np
from pydantic import create_model

from blindcomm.inputs.errors import InputError, shown
from blindcomm.receivers.catalog import REGISTERED, receiver_types
from blindcomm.receivers.common.correction import corrected
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver
from blindcomm.receivers.plugins.output import checked_estimate, read_only
from blindcomm.receivers.plugins.portable import pack
from blindcomm.receivers.units import as_given, on_the_real_axis

Code = TypeVar("Code", bound=Callable[..., Any])

_NAME = re.compile(r"\w[\w.+-]{0,63}")


class Traits(TypedDict, total=False):
    """The keywords of `register`."""

    single_output: bool
    restore: bool
    reference: bool
    uses_pilots: bool


@overload
def register(name: str | None = None, **traits: Unpack[Traits]) -> Callable[[Code], Code]: ...
@overload
def register(name: Code, **traits: Unpack[Traits]) -> Code: ...
@overload
def register(name: str, code: Code, **traits: Unpack[Traits]) -> Code: ...


def register(
    name: Any = None,
    code: Any = None,
    *,
    single_output: bool = False,
    restore: bool = False,
    reference: bool = False,
    uses_pilots: bool = False,
) -> Any:
    """Make a function or a `Receiver` class available by name, in scenarios and in `equalize`.

    A function takes an `Observation` and returns symbols (outputs, symbols) or an `Estimate`. Its
    further parameters are its options, except `rng`, which gets a seeded generator. The name is by
    default the code's own, and registering it again replaces the receiver. `single_output` has it
    scored on one source, and `restore` restores gain and carrier phase for it, blindly.

    A `reference` is not blind: its parameter `burst` gets the sent symbols, the channel and the
    noise variance, as `make_burst` gives them. With `uses_pilots` a receiver is semi-blind, and
    finds the pilots in its observation. Tables and figures mark both kinds.

    >>> @register("example", restore=True)
    ... def first_sensor(observation, phase=0):
    ...     return observation.samples[0, phase :: observation.sps]
    >>> import blindcomm
    >>> blindcomm.equalize([0, 3, 0, -3.0], "example", modulation="bpsk", sps=2, phase=1).symbols
    array([[ 1., -1.]])
    """
    if code is None and not (name is None or isinstance(name, str)):
        name, code = None, name
    given = Recipe(name, code, single_output, restore, reference, uses_pilots)
    if code is None:
        return lambda code: register(name, code, **given.traits)
    name = name or getattr(code, "name", None) or getattr(code, "__name__", None)
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(f"a receiver needs a name of letters, digits and _.+-, got {shown(name)}")
    if name.lower() in receiver_types():
        raise InputError(f"{name!r} is a built-in receiver; register yours under another name")
    REGISTERED[name.lower()] = _plugin_type(given._replace(name=name.lower()))
    return code


def recipe_of(code: Any) -> "Recipe | None":
    """How this code was registered, if it was."""
    recipes = (kind.recipe for kind in REGISTERED.values() if issubclass(kind, Plugin))
    return next((recipe for recipe in recipes if recipe.code is code), None)


class Recipe(NamedTuple):
    """The arguments of `register`."""

    name: str
    code: Any
    single_output: bool = False
    restore: bool = False
    reference: bool = False
    uses_pilots: bool = False

    @property
    def traits(self) -> dict[str, Any]:
        """The keywords that are set."""
        return {key: True for key in self._fields[2:] if getattr(self, key)}


class Plugin(Receiver):
    """Keeps a user's code from what others share, checks its result, and carries it to workers."""

    recipe: ClassVar[Recipe]

    def check(self, layout: Layout) -> None:
        try:
            alphabets = tuple(alphabet.as_given for alphabet in layout.alphabets)
            super().check(read_only(replace(layout, alphabets=alphabets)))
        except ValueError as error:
            raise error if isinstance(error, InputError) else InputError(str(error)) from None

    def receive(self, observation: Observation, rng: np.random.Generator, **told: Any) -> Estimate:
        """`told` holds the `burst` for a reference."""
        if self.recipe.reference and not told:
            raise InputError(
                f"{self.name!r} is a reference: it needs the true channel or symbols, "
                "so it runs only in a scenario"
            )
        own = super(Plugin, self._unshared()).receive  # type: ignore[safe-super]
        returned = self._guarded(partial(own, read_only(as_given(observation)), rng, **told))
        return self._accepted(returned, observation)

    def receive_batch(
        self, observations: Sequence[Observation], rngs: Sequence[np.random.Generator]
    ) -> Sequence[Estimate]:
        if getattr(self.recipe.code, "receive_batch", None) in (None, Receiver.receive_batch):
            return super().receive_batch(observations, rngs)
        own = super(Plugin, self._unshared()).receive_batch
        given = [read_only(as_given(observation)) for observation in observations]
        returned = self._guarded(partial(own, given, list(rngs)))
        return list(map(self._accepted, returned, observations))

    def _unshared(self) -> Self:
        """An edit to an option that is a list must not reach the next burst."""
        editable = any(isinstance(value, list | dict | set) for value in vars(self).values())
        return self.model_copy(deep=True) if editable else self

    def _guarded(self, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except SystemExit as error:
            raise InputError(f"{self.name} tried to end the program ({error})") from None

    def _accepted(self, returned: Any, observation: Observation) -> Estimate:
        estimate = checked_estimate(self.name, returned, observation.layout)
        estimate = on_the_real_axis(estimate, observation.alphabets)
        return corrected(estimate, observation, "track") if self.recipe.restore else estimate

    def __reduce__(self) -> tuple[Any, ...]:
        package = pack(self.name, self.recipe.code, (self.recipe, dict(self)))
        return _rebuilt, (self.name, package)


@lru_cache(64)
def _rebuilt(name: str, package: bytes) -> Receiver:
    """A worker unpacks the code once, so that whatever it compiles stays compiled."""
    try:
        recipe, options = pickle.loads(package)
    except ImportError as error:
        raise InputError(f"a worker lacks a library that your receiver uses: {error}") from None
    except Exception as error:  # unpickling runs the user's code, which may raise anything
        raise InputError(
            f"{name} uses something that a worker cannot unpickle ({type(error).__name__}: "
            f"{error}); make that inside the receiver, or run with one worker"
        ) from None
    return _plugin_type(recipe).model_construct(**options)


def _plugin_type(recipe: Recipe) -> type[Receiver]:
    name, code = recipe.name, recipe.code
    if not callable(code) or (isinstance(code, type) and not issubclass(code, Receiver)):
        raise InputError(f"{name}: expected a function or a blindcomm.Receiver, got {shown(code)}")
    base: type[Receiver] = (
        code if isinstance(code, type) else function_type(name, code, recipe.reference)
    )
    if inspect.isabstract(base):
        raise InputError(f"{name}: the class must define {', '.join(base.__abstractmethods__)}")
    members = {
        "__module__": __name__,
        "__doc__": inspect.cleandoc(code.__doc__ or "A receiver of your own."),
        "name": name,
        "recipe": recipe,
        "single_output": recipe.single_output or base.single_output,
        "uses_pilots": recipe.uses_pilots or base.uses_pilots,
    }
    if recipe.reference:
        if base is code and "burst" not in inspect.signature(base.receive).parameters:
            raise InputError(f"{name}: a reference's `receive` needs a parameter `burst`")
        members |= {"blind": False, "acquires": False, "underdetermined": True}
    kind: type[Receiver] = type(base.__name__, (Plugin, base), members)
    try:
        kind.model_rebuild()
        kind.model_construct().model_dump(mode="json", warnings=False)
    except Exception as error:  # pydantic has many for a type or a default that it cannot hold
        why = str(error).partition("\n")[0].partition(". ")[0]
        raise InputError(f"{name}: options must be values that YAML can hold: {why}") from None
    return kind


def function_type(name: str, function: Callable[..., Any], reference: bool) -> type[Receiver]:
    """A parameter `rng` is no option, and nor is a reference's `burst`."""
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters or parameters[0].kind > inspect.Parameter.VAR_POSITIONAL:
        raise InputError(f"{name}: the function's first parameter must take the observation")
    named = {
        p.name: p for p in parameters[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    }
    seeded = named.pop("rng", None) is not None
    if reference and named.pop("burst", None) is None:
        raise InputError(f"{name}: a reference needs a parameter `burst`, which gets the truth")
    for key in named:
        if key in ("type", "name", "recipe") or key.startswith("_") or hasattr(Receiver, key):
            raise InputError(f"{name}: an option cannot be called {key!r}; rename the parameter")

    class Function(Receiver):
        def receive(self, observation: Observation, rng: np.random.Generator, **told: Any) -> Any:
            return function(observation, **dict(self), **told, **({"rng": rng} if seeded else {}))

    fields: dict[str, Any] = {key: _field(parameter) for key, parameter in named.items()}
    return create_model("Function", __base__=Function, **fields)


def _field(parameter: inspect.Parameter) -> tuple[Any, Any]:
    """An option's type is its annotation, unless that is text or absent, and then its default's."""
    kind, default = parameter.annotation, parameter.default
    if kind is parameter.empty or isinstance(kind, str):
        kind = type(default) if isinstance(default, int | float | str) else Any
    return kind, ... if default is parameter.empty else default
