"""The stage compiler.

stage, tile             how a stage is declared
layout, plan, pasts     where a chain's fields lie, what kernels read of that, and a check of the declarations
driver                  the loop over tiles and stages, which Python calls
vectors, spans          the types of a kernel, each operation as NumPy and as LLVM
jit, binding            calls to kernels, and `self.field`, as machine code
diagnostics             short compile errors
cache, dependencies     machine code on disk, and its key
pool, worker            compiling on all cores, or in the background
internals               every use of Numba's private API
interpreter, checked    the same stages as plain Python, with NUMBA_DISABLE_JIT=1
views                   a stage's state for `metrics` and other Python methods
"""
