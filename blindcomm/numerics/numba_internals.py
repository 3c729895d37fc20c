"""Every use of a name that numba does not promise to keep.

Each use fails by itself, and leaves numba's public behaviour in its place. So a new release of
numba may make blindcomm slower, but does not stop it.
"""

import gc
import pickle
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import FrameType
from typing import Any

import numba

from blindcomm.numerics import kernel_cache
from blindcomm.numerics.kernel_cache import code_digest

_NO_CACHE = "kernels are compiled anew in each process"
_NO_COPIES = "a kernel may round differently once it comes from the cache"
_SLOWER_START = "kernels take longer to compile"
# These serve closures, comprehensions and expressions on whole arrays. Kernels are plain loops.
_IDLE_PASSES = "inline_closure_likes", "nopython_rewrites"


@contextmanager
def _or_else(consequence: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # changed internals raise what they like
        _warn(consequence, type(error).__name__)


@cache
def _warn(consequence: str, error: str) -> None:
    warnings.warn(
        f"numba {numba.__version__} has changed a part that blindcomm uses ({error}), so "
        f"{consequence}. A later blindcomm or an earlier numba mends that.",
        stacklevel=1,
    )


def if_known(**options: Any) -> dict[str, Any]:
    """Those of these undocumented options that numba has. They only make a kernel faster."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


@cache
def own_pipeline() -> dict[str, Any]:
    """The option for kernels that compile a third faster, and round alike whether cached or not.

    numba copies each function that a kernel calls into that kernel, and optimizes the copy again.
    A copy is a weak symbol, which runs only if the function's own machine code is not loaded. The
    two may order their sums differently. With this option a kernel always runs its copy.
    """
    with _or_else(_NO_COPIES):
        return {"pipeline_class": _compiler(_kernel_library())}
    return {}


def _compiler(library_type: type) -> type:
    from numba.core.compiler import Compiler

    class OwnCompiler(Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            managers = super().define_pipelines()
            with _or_else(_SLOWER_START):
                for manager in managers:
                    manager.passes = [p for p in manager.passes if p[0].name() not in _IDLE_PASSES]
                    manager.finalize()
            return managers

        def compile_extra(self, function: Any, *arguments: Any) -> Any:
            with _or_else(_NO_COPIES):
                if self.state.library is None:
                    library = library_type(self.state.targetctx.codegen(), function.__qualname__)
                    library.enable_object_caching()
                    library.is_part = self.state.flags.no_cpython_wrapper
                    self.state.library = library
            # Compiling makes millions of objects, and searching them for garbage takes a fifth.
            collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile_extra(function, *arguments)
            finally:
                if collecting:
                    gc.enable()

    return OwnCompiler


def _kernel_library() -> type:
    from llvmlite.binding import Linkage
    from numba.core.codegen import JITCodeLibrary

    class KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
        _copies: tuple[str, ...] = ()
        is_part = False
        """Only copies of a part ever run, so it needs no machine code of its own."""

        def _optimize_functions(self, module: Any, *arguments: Any) -> None:
            """Loops need this first round to vectorize well. The wrapper for Python has none."""
            with _or_else(_SLOWER_START), suppress(TypeError):  # numba 0.61 has older passes
                module.data_layout = self._codegen._data_layout
                for function in module.functions:
                    if not (function.is_declaration or function.name.startswith("_ZN7cpython")):
                        manager, builder = self._codegen._function_pass_manager()
                        manager.run(function, builder)
                return
            super()._optimize_functions(module, *arguments)

        def _optimize_final_module(self, *arguments: Any) -> None:
            if not self.is_part:  # a part is optimized where it is copied to
                super()._optimize_final_module(*arguments)
            with _or_else(_NO_COPIES):
                for function in self._final_module.functions:
                    # Python functions have such names. numba's own routines do no arithmetic.
                    if function.is_declaration or function.name[:3] != "_ZN":
                        continue
                    if self.is_part or function.linkage == Linkage.linkonce_odr:
                        function.linkage = "available_externally" if self.is_part else "internal"
                        self._copies += (function.name,)

        def _get_module_for_linking(self, *arguments: Any) -> Any:
            """A caller gets the copies as weak symbols again, so that it keeps one of each."""
            module = super()._get_module_for_linking(*arguments)
            for function in module.functions if self._copies else ():
                if function.name in self._copies:
                    function.linkage = Linkage.linkonce_odr
            return module

    return KernelLibrary


def ignore_constants(dispatcher: Any) -> None:
    """Compile a function once for an integer, and not again for each constant that it is given."""
    with _or_else(_SLOWER_START):
        from numba.core.types.misc import unliteral

        usual = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: usual([*map(unliteral, kinds)], named)


def keep_on_disk(dispatcher: Any) -> None:
    """Give a compiled function the cache of `kernel_cache`.

    numba's own cache does not stand in for it, since that runs stale or damaged code.
    """
    with _or_else(_NO_CACHE):
        disk, hooks = _DiskCache(dispatcher), dispatcher._cache
        hooks.load_overload, hooks.save_overload = disk.load, disk.save


class _DiskCache:
    """One file for each function, argument types and processor, so writers never collide."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load(self, *arguments: Any) -> Any:
        with _or_else(_NO_CACHE):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            signature, context = arguments
            # Machine code needs numba's run-time library, but not the tables that compiling loads.
            rtsys.initialize(context)
            if code := kernel_cache.read(self._name(signature, context.codegen())):
                rebuild = CompileResult._rebuild
                with suppress(ImportError, AttributeError):  # a class in it has moved since
                    return rebuild(context, *pickle.loads(code))
        return None

    def save(self, *arguments: Any) -> None:
        with _or_else(_NO_CACHE):
            from numba.core.serialize import dumps

            signature, compiled = arguments
            if not compiled.library.has_dynamic_globals:  # addresses of this process alone
                name = self._name(signature, compiled.codegen)
                kernel_cache.write(name, dumps(compiled._reduce()))

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._dispatcher.py_func
        # `keep_on_disk` stands for this file, which decides how code is optimized.
        tools = (numba.__version__, codegen.magic_tuple(), numba.config.BOUNDSCHECK, keep_on_disk)
        arguments = (str(signature), list(_named_tuples(signature)))
        digest = code_digest(function.__module__, self._dispatcher, arguments, tools)
        return f"{function.__name__}-{digest}"


def _named_tuples(kinds: Any) -> Iterator[type]:
    """The classes of the named tuples among these numba types, at any depth."""
    for kind in kinds:
        if isinstance(kind, numba.types.BaseNamedTuple):
            yield kind.instance_class
        if isinstance(kind, numba.types.BaseTuple):
            yield from _named_tuples(kind.types)


def is_making_results(frame: FrameType | None) -> bool:
    """Whether numba is making a kernel's results. An error leaves holes there that crash Python."""
    return any(one.f_code.co_name == "_numba_unpickle" for one, _ in traceback.walk_stack(frame))


def working_time() -> float:
    """Seconds on a clock that stands still while kernels compile or load."""
    listener = _compiler_listener()
    compiling = listener.duration if getattr(listener, "done", False) else 0.0
    return time.perf_counter() - float(compiling)


@cache
def _compiler_listener() -> Any:
    with _or_else("the column `seconds` includes the time to compile"):
        from numba.core import event

        event.register("numba:compiler_lock", listener := event.TimingListener())
        return listener
    return None
