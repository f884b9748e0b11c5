"""Every use of another library's private interfaces. Each saves seconds, and each has a public way round.

Callers catch `MOVED` and take that way.
"""

import ctypes
import importlib.machinery
import importlib.util
import json
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

MOVED = (AttributeError, ImportError, KeyError, OSError, TypeError)


def processor() -> str:
    import llvmlite.binding as llvm

    return f"{llvm.get_process_triple()} {llvm.get_host_cpu_name()} {_features()}"


def _features() -> str:
    import llvmlite.binding as llvm

    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them everywhere, and then goes by the processor's name
        return ""


def object_code(functions: Sequence[Any]) -> bytes:
    """Numba's C functions as one loadable blob. Fails if they call anything outside the C library."""
    import llvmlite.binding as llvm

    module, *others = (llvm.parse_assembly(function.inspect_llvm()) for function in functions)
    for other in others:
        module.link_in(other)
    names, machine = [function.native_name for function in functions], _target_machine()
    # Once the inner functions are private, the optimiser drops Numba's unreachable handling of exceptions.
    for function in module.functions:
        if not function.is_declaration and function.name not in names:
            function.linkage = "internal"
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    c_library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for function in module.functions:
        if function.is_declaration and not function.name.startswith("llvm."):
            getattr(c_library, function.name)
    return json.dumps(names).encode() + b"\n" + bytes(machine.emit_object(module))


def load_object_code(blob: bytes) -> tuple[list[int], object]:
    """The addresses of the functions in `blob`, and what must be kept alive while they are used."""
    import llvmlite.binding as llvm

    names, _, code = blob.partition(b"\n")
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    addresses = [engine.get_function_address(name) for name in json.loads(names)]
    if not all(addresses):
        raise KeyError(names)
    return addresses, engine


def _target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(llvm.get_host_cpu_name(), _features(), opt=3, jit=True)


@cache
def _nutpie() -> Any:
    """nutpie's sampler without its Python package, which imports ArviZ, Numba and matplotlib."""
    name = "nutpie._lib"
    if name not in sys.modules:
        package: Any = importlib.util.find_spec("nutpie")
        spec: Any = importlib.machinery.PathFinder.find_spec(name, package.submodule_search_locations)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        sys.modules[name] = module
    return sys.modules[name]


class Chain:
    """One chain of nutpie's NUTS on native functions, running in the background."""

    def __init__(
        self,
        addresses: Sequence[int],
        job: Any,
        size: int,
        start: Callable[[int], np.ndarray],
        seed: int,
        settings: Mapping[str, Any],
        watch: Callable[[list[Any]], None],
    ) -> None:
        nutpie = _nutpie()
        sizes: dict[str, int] = {}
        model = nutpie.PyMcModel(
            nutpie.LogpFunc(addresses[0], job.address, job),
            nutpie.ExpandFunc(size, size, addresses[1], job.address, job),
            nutpie.PyVariable.new_variables(["point"], ["float64"], [(size,)], sizes, {}),
            size,
            sizes,
            {},
            start,
            None,
        )
        options = nutpie.PyNutsSettings.Diag(seed)
        options.update({"num_chains": 1, **settings})
        self._sampler = nutpie.PySampler.from_pymc(
            options, 1, model, nutpie.ProgressType.none(), watch, 200, nutpie.PyStorage.arrow()
        )

    def result(self, statistics: Sequence[str]) -> dict[str, np.ndarray]:
        """Wait for the chain, and give its `point` and `statistics` at each step, tuning included."""
        import pyarrow

        self._sampler.wait(None)
        (draws,), (stats,) = self._sampler.take_results().get_arrow_trace()
        points = pyarrow.array(draws.column("point")).flatten().to_numpy().reshape(draws.num_rows, -1)
        return {"point": points} | {
            name: pyarrow.array(stats.column(name)).to_numpy(False) for name in statistics
        }

    def stop(self) -> None:
        if not self._sampler.is_empty(ignore_error=True):
            self._sampler.abort()
