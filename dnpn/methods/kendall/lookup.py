"""Kendall's scores by table look-ups, for processors with AVX2 but no vector popcount.

A gene's comparisons of rows are cut into *codes* of four bits. One byte shuffle looks up 32 genes'
codes in a table of 16 bytes, which is chosen by the codes of two other genes and holds a count for
each of the two in one half of every byte. That is 256 comparisons for about three instructions,
where counting bits takes nine.
"""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from ..._core.jit import IS_INTERPRETED, kernel

PANEL = 128  # genes whose codes lie side by side: four vectors
_RUN = 60  # codes whose counts, of at most 4 each, a byte can sum
_LONGEST = 256 * _RUN  # codes whose counts 16 bits can sum


@cache
def is_fastest() -> bool:
    """Whether the processor that numba compiles for is one of those."""
    if IS_INTERPRETED:
        return False
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    return "+avx2" in features and "+avx512vpopcntdq" not in features


@cache
def tables(tied: bool) -> np.ndarray:
    """For two genes' codes, their counts against each code of a third: 16 x 16 x 16.

    Without ties a code holds four comparisons, and the count is of those that agree. With ties it
    holds two, each as a bit for "larger" and one for "differs", and the count is their score + 2.
    """
    bits = np.arange(16)[:, None] >> np.arange(4) & 1
    signs = (2 * bits[:, ::2] - 1) * bits[:, 1::2] if tied else 2 * bits - 1
    counts = signs @ signs.T // (1 if tied else 2) + 2
    return (counts[None, :, :] + 16 * counts[:, None, :]).astype(np.uint8)


def empty_codes(n_genes: int, n_words: int, tied: bool) -> np.ndarray:
    """Zeros for panels x codes x `PANEL` genes, in whole runs, starting on a cache line."""
    shape = -(-n_genes // PANEL), -(-n_words * (32 if tied else 16) // _RUN) * _RUN, PANEL
    buffer = np.zeros(np.prod(shape) + 64, np.uint8)
    return buffer[-buffer.ctypes.data % 64 :][: np.prod(shape)].reshape(shape)


@kernel
def encode(larger: np.ndarray, differs: np.ndarray, codes: np.ndarray) -> None:
    """Cut one panel's bits, in 32-bit words, into codes. `differs` is empty if nothing ties."""
    first, second = np.zeros((16, PANEL), np.uint32), np.zeros((16, PANEL), np.uint32)
    evens = np.uint32(0x55555555)
    for start in range(0, larger.shape[1], 16):
        _turn(larger, start, first)
        _turn(differs, start, second)
        for k in range(16):
            a, b, word = first[k], second[k], start + k
            if len(differs):
                for gene in range(PANEL):
                    x, y = a[gene], b[gene]
                    a[gene], b[gene] = x & evens | (y & evens) << 1, x >> 1 & evens | y & ~evens
                _cut(a, codes, 16 * word)
                _cut(b, codes, 16 * word + 8)
            else:
                _cut(a, codes, 8 * word)


@kernel
def _turn(plane: np.ndarray, start: int, turned: np.ndarray) -> None:
    for gene in range(len(plane)):
        for k in range(16):
            turned[k, gene] = plane[gene, np.uint64(start + k)]


@kernel
def _cut(words: np.ndarray, codes: np.ndarray, first: int) -> None:
    for k in range(8):
        out = codes[first + k]
        for gene in range(len(words)):
            out[gene] = words[gene] & 15
            words[gene] >>= 4


@kernel
def add_counts(
    codes: np.ndarray, table: np.ndarray, panels: tuple[int, int], factor: int, scores: np.ndarray
) -> None:
    """Add `factor` times the counts between the genes of two panels to `scores`."""
    own, other = codes[panels[0]], codes[panels[1]]
    block = scores[panels[0] * PANEL :, panels[1] * PANEL :][:PANEL, :PANEL]
    for first in range(0, len(own), _LONGEST):
        last, counts = min(first + _LONGEST, len(own)), np.zeros((PANEL, PANEL), np.uint16)
        for start in range(first, last, _RUN):
            for gene in range(0, len(block), 2):
                _add_run(own, other, table, counts, start, gene)
        for i in range(block.shape[0]):
            for j in range(block.shape[1]):
                block[i, j] += factor * np.int64(counts[i, j])


def _build_run(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Add the counts of `gene` and the next against all of `other`, over a run of codes from k."""
    byte, short, index = ir.IntType(8), ir.IntType(16), ir.IntType(64)
    half, vector, shorts, wide = (
        ir.VectorType(*shape) for shape in ((byte, 16), (byte, 32), (short, 16), (short, 32))
    )
    own, other, table, counts = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args[:4], arguments[:4], strict=True)
    )
    k, gene = arguments[4:]
    shuffle = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector, vector]), "llvm.x86.avx2.pshuf.b"
    )
    twice = ir.VectorType(ir.IntType(32), 32)([lane % 16 for lane in range(32)])

    def at(pointer: Any, kind: Any, *offsets: Any) -> Any:
        for offset in offsets:
            pointer = builder.gep(pointer, [index(offset) if isinstance(offset, int) else offset])
        return builder.bitcast(pointer, kind.as_pointer())

    def table_at(row: Any, step: int) -> Any:
        pair = builder.zext(builder.load(at(own, short, row, gene, step), align=1), index)
        place = builder.and_(builder.mul(pair, index(17)), index(0xFF0))  # 256 b + 16 a
        chosen = builder.load(at(table, half, place), align=1)
        return builder.shuffle_vector(chosen, chosen, twice)

    # For each vector of the panel: the sum of whole bytes, and the sum of their upper halves.
    sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in "ab"] for _ in range(4)]
    steps = [0, PANEL, 2 * PANEL]  # half a byte can sum three counts
    with cgutils.for_range(builder, index(_RUN // 3)) as loop:
        row = builder.mul(builder.add(k, builder.mul(loop.index, index(3))), index(PANEL))
        chosen = [table_at(row, step) for step in steps]
        for part, pair in enumerate(sums):
            total = vector(None)
            for step, entries in zip(steps, chosen, strict=True):
                codes = builder.load(at(other, vector, row, step + 32 * part), align=1)
                total = builder.add(total, builder.call(shuffle, [entries, codes]))
            upper = builder.lshr(builder.bitcast(total, shorts), shorts([4] * 16))
            upper = builder.and_(builder.bitcast(upper, vector), vector([15] * 32))
            for slot, value in zip(pair, (total, upper), strict=True):
                builder.store(builder.add(builder.load(slot), value), slot)

    for part, pair in enumerate(sums):
        total, upper = map(builder.load, pair)
        lower = builder.sub(total, builder.shl(upper, vector([4] * 32)))
        for which, value in enumerate((lower, upper)):
            slot = at(counts, wide, builder.mul(gene, index(PANEL)), which * PANEL + 32 * part)
            added = builder.add(builder.load(slot, align=2), builder.zext(value, wide))
            builder.store(added, slot, align=2)
    return context.get_dummy_value()


@intrinsic
def _run(_context: Any, own: Any, other: Any, table: Any, counts: Any, k: Any, gene: Any) -> Any:
    return types.void(own, other, table, counts, types.int64, types.int64), _build_run


_add_run: Any = _run
