"""Compiling a helper of kernels only as far as they need it.

numba optimises each function and makes machine code of it, and then does both again in every kernel that
calls it. The first machine code never runs, so this leaves it out.

This leans on numba's internals. If a release changes them, helpers are compiled in full.
"""

from contextlib import suppress
from types import CodeType, SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# numba's passes for nested functions and for expressions of whole arrays. Our helpers are plain loops.
_NEEDLESS = {"inline_closure_likes", "nopython_rewrites"}


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """numba would also set up its passes for each function that is only declared."""
        defined = [function for function in module.functions if not function.is_declaration]
        module.data_layout = self._codegen._data_layout
        super()._optimize_functions(SimpleNamespace(functions=defined))

    def _optimize_final_module(self) -> None:
        """Set the code aside for the callers, and keep this library from emitting any."""
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally


class LinkOnlyCompiler(Compiler):
    """A `pipeline_class` for functions that Python never calls."""

    def compile_extra(self, function: Any) -> Any:
        with suppress(AttributeError, TypeError):
            library = _Library(self.state.targetctx.codegen(), function.__qualname__)
            if {"_shared_module", "_final_module"} <= vars(library).keys():
                self.state.library = library
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        with suppress(AttributeError, TypeError, ValueError):
            if not any(isinstance(constant, CodeType) for constant in self.state.func_id.code.co_consts):
                for pipeline in pipelines:
                    pipeline.passes = [step for step in pipeline.passes if step[0].name() not in _NEEDLESS]
        return pipelines
