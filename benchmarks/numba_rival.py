"""The kernel `residual` beside a twin in numba, on the stencil of SPE10. It needs numba.

    python benchmarks/numba_rival.py

The twin holds a row of 16 loads in one LLVM vector, which is numba's fastest form.
"""

import importlib
import time

import numpy as np
import psutil
from kernels import quickest, spe10_rows
from launch import print_table

from cem_hpc.kernels import call, lane_vector

LANES = 16


def twin():
    numba = importlib.import_module("numba")
    from llvmlite import ir
    from numba.extending import intrinsic

    vector, fast = ir.VectorType(ir.FloatType(), LANES), ("contract",)

    @intrinsic
    def add_link(_, total, weight, u, i, j):
        """`total += weight (u[i] - u[j])`"""

        def generate(context, builder, signature, arguments):
            def row(k, index):
                data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
                return builder.gep(builder.bitcast(data, vector.as_pointer()), [index])

            here, there = (builder.load(row(2, index), align=4) for index in arguments[3:])
            zero = ir.Constant(ir.IntType(64), 0)
            spread = builder.insert_element(vector(None), arguments[1], zero)
            spread = builder.shuffle_vector(
                spread, spread, ir.VectorType(ir.IntType(32), LANES)(None)
            )
            term = builder.fmul(spread, builder.fsub(here, there), flags=fast)
            sum_ = builder.fadd(builder.load(row(0, zero), align=4), term, flags=fast)
            builder.store(sum_, row(0, zero), align=4)

        return numba.void(total, numba.float32, u, numba.int64, numba.int64), generate

    @intrinsic
    def on_stack(_):
        def generate(context, builder, signature, arguments):
            slot = numba.core.cgutils.alloca_once(builder, vector)
            return builder.bitcast(slot, ir.FloatType().as_pointer())

        return numba.types.CPointer(numba.float32)(), generate

    @numba.njit(fastmath=True)
    def residual(near, w, sums, r, z, out):
        before, after = numba.carray(on_stack(), LANES), numba.carray(on_stack(), LANES)
        for i in range(3, len(sums) - 1):
            for lane in range(LANES):
                before[lane], after[lane] = 0.0, sums[i] * z[i, lane]
            for line in range(4):
                below, above = near[i, line], near[i, 4 + line]
                for step in range(-1, 2):
                    slot = np.uint64(3 * line + 1 + step)
                    add_link(before, w[np.uint64(i), slot], z, i, below + step)
                    add_link(after, w[np.uint64(above - step), slot], z, i, above - step)
            add_link(before, w[i, 12], z, i, i - 1)
            add_link(after, w[i + 1, 12], z, i, i + 1)
            for lane in range(LANES):
                out[i, lane] = r[i, lane] - before[lane] - after[lane]

    return residual


if __name__ == "__main__":
    stencil = spe10_rows().stencil
    matrix = [x.astype(np.float32) for x in (stencil.weights, stencil.sums)]
    r, z, ours, theirs = (lane_vector(stencil.size, LANES, np.float32) for _ in range(4))
    z[3:-1] = np.random.default_rng(0).random((stencil.size - 4, LANES), np.float32)
    ours[:] = theirs[:] = r[:] = 0.0
    in_c = quickest(call, "residual", *stencil.pattern, *matrix, r, z, ours)

    size, start = psutil.Process().memory_info().rss, time.perf_counter()
    kernel, arguments = twin(), (stencil.near, *matrix, r, z, theirs)
    kernel(*arguments)
    start, size = time.perf_counter() - start, psutil.Process().memory_info().rss - size
    in_numba = quickest(kernel, *arguments)
    np.testing.assert_allclose(theirs, ours, atol=1e-5 * np.abs(ours).max())
    print_table(
        ["C (ms)", "numba (ms)", "numba's import and compiling (s)", "its memory (MB)"],
        [[1e3 * in_c, 1e3 * in_numba, start, size / 2**20]],
    )
