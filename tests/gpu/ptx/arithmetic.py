"""The PTX instructions that are pure functions of one thread's operands."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tests.gpu.ptx.parser import Unsupported

Array = NDArray[Any]

TYPES: dict[str, np.dtype[Any]] = {"pred": np.dtype(bool), "f32": np.dtype("f4")} | {
    f"{letter}{8 * size}": np.dtype(f"{kind}{size}")
    for letter, kind in ("bu", "uu", "si")
    for size in (1, 2, 4, 8)
}


class Operation(NamedTuple):
    function: Callable[..., Array]
    types: list[str]  # Of the result, then of each operand.


_RULES: list[tuple[str, Callable[..., Operation]]] = []
_INTEGER = r"([su](?:16|32|64))"
_ANY = r"(pred|f32|[bsu](?:16|32|64))"


@functools.cache
def operation(opcode: str, ulps: int = 0) -> Operation:
    """What `opcode` computes. The whole of it must match a rule, so no modifier is ignored.

    Approximate instructions give the correctly rounded result, moved by up to `ulps`.
    """
    for pattern, build in _RULES:
        if found := re.fullmatch(pattern, opcode.replace(".ftz", "")):
            function, types = build(*found.groups())
            if ulps and re.search(r"\.(approx|full)", opcode):
                function = _perturbed(function, ulps)
            return Operation(_flushed(function) if ".ftz" in opcode else function, types)
    raise Unsupported(f"Unknown instruction {opcode}.")


def _rule(pattern: str) -> Callable[[Callable[..., Operation]], None]:
    return lambda build: _RULES.append((pattern, build))


def _flushed(function: Callable[..., Array]) -> Callable[..., Array]:
    def flush(x: Array) -> Array:
        return np.where(abs(x) < 2.0**-126, np.copysign(0, x), x) if x.dtype.kind == "f" else x

    return lambda *operands: flush(function(*map(flush, operands)))


def _perturbed(function: Callable[..., Array], ulps: int) -> Callable[..., Array]:
    def moved(*operands: Array) -> Array:  # Like hardware, it repeats itself on equal operands.
        exact = function(*operands)
        noise = (sum(x.view("u4") for x in operands) * np.uint32(0x9E3779B9)) >> 16
        shifted = (exact.view("u4") + noise % (2 * ulps + 1) - ulps).view("f4")
        return np.where(np.isfinite(exact) & np.isfinite(shifted) & (exact != 0), shifted, exact)

    return moved


@_rule(rf"mov\.{_ANY}")
def _move(kind: str) -> Operation:
    return Operation(lambda a: a, [kind] * 2)


@_rule(rf"selp\.{_ANY}")
def _select(kind: str) -> Operation:
    return Operation(lambda a, b, p: np.asarray(np.where(p, a, b)), [kind] * 3 + ["pred"])


@_rule(r"(and|or|xor|not)\.(pred|b16|b32|b64)")
def _logic(name: str, kind: str) -> Operation:
    function = getattr(np, f"bitwise_{name}")
    return Operation(function, [kind] * (1 + function.nin))


@_rule(rf"(add|sub|mul\.lo|mad\.lo|div|rem|min|max|neg|abs)\.{_INTEGER}")
def _integer(name: str, kind: str) -> Operation:
    if name == "mad.lo":
        return Operation(lambda a, b, c: a * b + c, [kind] * 4)
    if name == "div":  # Towards zero, where NumPy rounds down.
        return Operation(lambda a, b: (a - np.fmod(a, b)) // b, [kind] * 3)
    names = {"sub": "subtract", "mul.lo": "multiply", "rem": "fmod", "neg": "negative"}
    function = getattr(np, (names | {"min": "minimum", "max": "maximum"}).get(name, name))
    return Operation(function, [kind] * (1 + function.nin))


@_rule(r"(mul\.wide|mad\.wide|mul\.hi)\.([su])(16|32)")
def _long_product(name: str, sign: str, bits: str) -> Operation:
    kind, wide = sign + bits, f"{sign}{2 * int(bits)}"
    if name == "mul.hi":
        return Operation(lambda a, b: a.astype(TYPES[wide]) * b >> int(bits), [kind] * 3)
    types = [wide, kind, kind] + [wide] * (name == "mad.wide")
    return Operation(lambda a, b, c=0: a.astype(TYPES[wide]) * b + c, types)


@_rule(r"(shl|shr)\.([bsu](?:16|32|64))")
def _shift(name: str, kind: str) -> Operation:
    # In NumPy as in PTX, a shift by the whole width leaves only zeros, or only the sign.
    shift, bits = np.left_shift if name == "shl" else np.right_shift, int(kind[1:])
    return Operation(
        lambda a, n: shift(a, np.minimum(n, bits).astype(a.dtype)), [kind, kind, "u32"]
    )


@_rule(r"shf\.([lr])\.(wrap|clamp)\.b32")
def _funnel_shift(direction: str, mode: str) -> Operation:
    def shift(low: Array, high: Array, n: Array) -> Array:
        both, n = high.astype("u8") << 32 | low, n & 31 if mode == "wrap" else np.minimum(n, 32)
        return both << n >> 32 if direction == "l" else both >> n

    return Operation(shift, ["b32"] * 4)


@_rule(r"bfe\.([su](?:32|64))")
def _bit_field(kind: str) -> Operation:
    def extract(a: Array, start: Array, length: Array) -> Array:
        spare = (int(kind[1:]) - np.minimum(length & 255, int(kind[1:]))).astype(a.dtype)
        return a >> np.minimum(start & 255, 64).astype(a.dtype) << spare >> spare

    return Operation(extract, [kind, kind, "u32", "u32"])


@_rule(r"prmt\.b32")
def _permute_bytes() -> Operation:
    def permute(low: Array, high: Array, selectors: Array) -> Array:
        both, result = high.astype("u8") << 32 | low, np.zeros(1, "u8")
        for place in range(4):
            selector = selectors >> 4 * place
            byte = both >> 8 * (selector & 7) & 255
            result = result | np.where(selector & 8, (byte >> 7) * 255, byte) << 8 * place
        return result

    return Operation(permute, ["b32"] * 4)


@_rule(r"popc\.(b32|b64)")
def _count_bits(kind: str) -> Operation:
    return Operation(np.bitwise_count, ["u32", kind])


_ORDER = {"eq": np.equal, "lt": np.less, "le": np.less_equal, "gt": np.greater}
_ORDER |= {"ge": np.greater_equal, "ne": np.not_equal}


@_rule(r"setp\.(eq|ne|lt|le|gt|ge)\.([bsu](?:16|32|64))")
def _compare(name: str, kind: str) -> Operation:
    return Operation(_ORDER[name], ["pred", kind, kind])


@_rule(r"setp\.(eq|ne|lt|le|gt|ge|nan|num)(u?)\.f32")
def _compare_floats(name: str, unordered: str) -> Operation:
    def compare(a: Array, b: Array) -> Array:
        ordinary = _ORDER[name](a, b) if name in _ORDER else name == "num"
        return np.where(np.isnan(a) | np.isnan(b), bool(unordered) or name == "nan", ordinary)

    return Operation(compare, ["pred", "f32", "f32"])


@_rule(r"(add|sub|mul|div|sqrt|rcp|neg|abs)(?:\.rn|\.full|\.approx)?\.f32")
def _float(name: str) -> Operation:
    names = {"sub": "subtract", "mul": "multiply", "div": "divide", "neg": "negative"}
    function = getattr(np, (names | {"rcp": "reciprocal"}).get(name, name))
    return Operation(function, ["f32"] * (1 + function.nin))


@_rule(r"(min|max)(\.NaN)?\.f32")
def _float_extreme(name: str, propagate: str | None) -> Operation:
    function = getattr(np, f"{name}imum" if propagate else f"f{name}")
    merge = np.bitwise_or if name == "min" else np.bitwise_and  # -0 is below +0.
    return Operation(
        lambda a, b: np.where(a == b, merge(a.view("u4"), b.view("u4")).view("f4"), function(a, b)),
        ["f32"] * 3,
    )


@_rule(r"fma\.rn\.f32")
def _fused_multiply_add() -> Operation:
    def fma(a: Array, b: Array, c: Array) -> Array:
        product = a.astype("f8") * b  # Exact. The sum is rounded to odd, so it can round again.
        total = product + c
        error = (product - (total - (total - product))) + (c - (total - product))
        inexact = np.isfinite(total) & (error != 0) & (total.view("u8") & 1 == 0)
        return np.where(inexact, np.nextafter(total, error * np.inf), total).astype("f4")

    return Operation(fma, ["f32"] * 4)


@_rule(r"cvt\.([su]\d+)\.([su]\d+)")
def _resize(result: str, operand: str) -> Operation:
    return Operation(lambda a: a, [result, operand])  # Writing the result converts it.


@_rule(r"cvt\.rn\.f32\.([su]\d+)")
def _to_float(operand: str) -> Operation:
    return Operation(lambda a: a.astype("f4"), ["f32", operand])


@_rule(r"cvt\.f32\.f16")
def _widen() -> Operation:
    return Operation(lambda a: a.view("f2").astype("f4"), ["f32", "b16"])


@_rule(r"cvt\.r([nzmp])i(?:\.ftz)?\.(f32|[su]32|s64)\.f32")
def _round(mode: str, result: str) -> Operation:
    whole = {"n": np.rint, "z": np.trunc, "m": np.floor, "p": np.ceil}[mode]
    if result == "f32":
        return Operation(whole, ["f32"] * 2)
    limits = np.iinfo(TYPES[result])  # It saturates, and NaN gives 0.
    return Operation(
        lambda a: np.nan_to_num(whole(a).astype("f8")).clip(limits.min, limits.max), [result, "f32"]
    )
