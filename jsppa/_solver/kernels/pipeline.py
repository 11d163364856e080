"""What LLVM does with a kernel: far less than numba asks of it.

The kernels work on eight lanes already, and their loops are short. Unrolled and vectorised, those
take three times as long to compile, and run slower.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# The higher levels give no faster code.
_SPEED_LEVEL = 1


class _KernelLibrary(JITCodeLibrary):
    """The code of a kernel. Each function is tidied, and then all are optimised once, together."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_simplify_cfg_pass()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(module, self._builder())

    def _optimize_final_module(self) -> None:
        builder = self._builder()
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _builder(self) -> Any:
        options = llvm.create_pipeline_tuning_options(_SPEED_LEVEL)
        options.loop_unrolling = options.loop_interleaving = False
        options.loop_vectorization = options.slp_vectorization = False
        return llvm.create_pass_builder(self._codegen._tm, options)


class _StepLibrary(_KernelLibrary):
    """The code of a step, which is optimised and turned into machine code only within a kernel.

    Numba would do both for the step alone, and again for each step that calls it.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._final_module.functions:
            shared = function.linkage.name in ("external", "linkonce_odr")
            if shared and not function.is_declaration:
                self._shared_module.get_function(function.name).linkage = "linkonce_odr"
                function.linkage = "available_externally"


class KernelCompiler(Compiler):
    """The `pipeline_class` of a kernel."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class StepCompiler(Compiler):
    """The `pipeline_class` of a step."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), "step")
