"""Kernels compiled once, and then taken from memory or from the cache without tracing."""

from __future__ import annotations

import contextlib
import enum
import functools
import os
import pickle
import re
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jsvar.backend import cache, fingerprint
from jsvar.backend.lazy import Device, jax
from jsvar.backend.platforms import default_device
from jsvar.backend.precision import float64

_REMEMBERED = 128


class Effort(enum.Enum):
    """XLA's options on the CPU, from the soonest compiled to the fastest running.

    Quick code runs at a fifth of the rate. Shared code comes close to tuned code, in two thirds of
    its compiling, so it suits a kernel that a whole series of edits will use.
    """

    QUICK = (("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", 0))
    SHARED = (("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", 1))
    TUNED = (("xla_cpu_prefer_vector_width", 512),)


_memory: OrderedDict[Any, Any] = OrderedDict()
_memory_lock = threading.Lock()
_unknown_options: set[str] = set()


class Kernel:
    """function(*arguments, **fixed) in float64, for arguments of these shapes, on one device."""

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: Sequence[Any],
        effort: Effort,
        device: Device | None = None,
        **fixed: Any,
    ) -> None:
        self._device = device or default_device()
        self._function = functools.partial(function, **fixed)
        self._options = effort.value if self._device.platform == "cpu" else ()
        self._tree: Any
        leaves, self._tree = jax.tree.flatten(tuple(arguments))
        self._shapes = tuple((leaf.shape, leaf.dtype.name) for leaf in leaves)
        self._what = (function, tuple(fixed.items()), self._options, self._tree, self._shapes)
        self.identity = (self._what, self._device)
        self._code: Any = None
        self._has_run = False

    def __call__(self, *arguments: Any) -> Any:
        self.build()
        with float64():
            if not self._has_run:
                try:
                    results = jax.block_until_ready(self._code(*arguments))
                    self._has_run = True
                    return results
                except jax.errors.JaxRuntimeError as error:
                    if is_out_of_memory(error):
                        raise
                    self._rebuild()  # stored code can load, and still lack a part
            return self._code(*arguments)

    def fetch(self) -> bool:
        """Take the code from memory or from the cache, and say whether it was there."""
        if self._code is None:
            with _memory_lock:
                self._code = _memory.get(self.identity)
            with float64():
                self._keep(self._code or self._load())
        return self._code is not None

    def build(self) -> None:
        if not self.fetch():
            self._rebuild()

    def _rebuild(self) -> None:
        with float64():
            self._keep(self._compile())
            # Code that came out of JAX's own cache loses parts when it is saved again.
            if not jax.config.values.get("jax_compilation_cache_dir"):
                self._store()

    def _keep(self, code: Any) -> None:
        if code is not None:
            with _memory_lock:
                self._code = _memory[self.identity] = code
                _memory.move_to_end(self.identity)
                if len(_memory) > _REMEMBERED:
                    _memory.popitem(last=False)

    def _compile(self) -> Any:
        newer = getattr(jax.sharding, "make_single_device_sharding", None)
        sharding = (newer or jax.sharding.SingleDeviceSharding)(self._device)
        shapes = [jax.ShapeDtypeStruct(*each, sharding=sharding) for each in self._shapes]
        lowered = jax.jit(self._function).lower(*self._tree.unflatten(shapes))
        while True:  # a release refuses, by name and at once, an option that it doesn't know
            options: Any = {k: v for k, v in self._options if k not in _unknown_options}
            try:
                return lowered.compile(options)
            except jax.errors.JaxRuntimeError as error:
                if not (named := {name for name in options if name in str(error)}):
                    raise
                _unknown_options.update(named)

    def _key(self) -> str:
        return repr(fingerprint.spelt(self._what)) + fingerprint.surroundings(self._device)

    def _load(self) -> Any:
        from jax.experimental import serialize_executable

        with contextlib.suppress(Exception):  # whatever is wrong with an entry, it is rebuilt
            if content := cache.read(self._key()):
                code, results = pickle.loads(content)
                _link_lapack()
                arguments = jax.tree.structure((self._tree.unflatten(range(len(self._shapes))), {}))
                with filtered_xla_log():
                    return serialize_executable.deserialize_and_load(
                        code, arguments, results, self._device.client, [self._device]
                    )
        return None

    def _store(self) -> None:
        from jax.experimental import serialize_executable

        with contextlib.suppress(Exception):  # the code is foreign, or this backend can't save it
            key, (code, _, results) = self._key(), serialize_executable.serialize(self._code)
            cache.write(key, pickle.dumps((code, results)))


@functools.cache
def _link_lapack() -> None:
    """JAX finds LAPACK when it first lowers a call to it. Stored code would crash before that."""
    traced = jax.jit(jax.lax.linalg.cholesky).trace(jax.ShapeDtypeStruct((2, 2), "float32"))
    traced.lower(lowering_platforms=("cpu",))  # whatever the default device is


def is_out_of_memory(error: Exception) -> bool:
    """A kernel's first call raises that as a JaxRuntimeError, and later ones as a ValueError."""
    kinds = jax.errors.JaxRuntimeError, ValueError
    return isinstance(error, kinds) and "RESOURCE_EXHAUSTED" in str(error)


def forget() -> None:
    """Empty the memory, as a new process would find it."""
    with _memory_lock:
        _memory.clear()


# The cache's key holds both things that these doubt: XLA's version, and the processor.
_FALSE = re.compile(rb"Assume version compatibility|machine feature\s+\+prefer-no-(gather|scatter)")
_log_lock = threading.Lock()


@contextlib.contextmanager
def filtered_xla_log() -> Iterator[None]:
    """Hold standard error back, and then pass on all but the warnings of loading stored code.

    jaxlib prints those however well the code fits. Its own switch is global, and can't be read in
    order to be set back.
    """
    with _log_lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # with no place to hold them, the lines are printed
            real = stack.enter_context(open(os.dup(2), "wb"))
            held = stack.enter_context(tempfile.TemporaryFile())

            @stack.callback
            def pass_on() -> None:
                os.dup2(real.fileno(), 2)
                held.seek(0)
                real.writelines(line for line in held if not _FALSE.search(line))

            os.dup2(held.fileno(), 2)
        yield
