"""Explicit SIMD values for Numba, so that an accumulator can stay in registers across a loop.

Numba's vectoriser keeps an array accumulator in memory. These are LLVM vectors of any length,
which LLVM maps onto the registers that the machine has: AVX2, AVX-512 or NEON.
"""

import contextlib
import platform
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, models, register_model


def _reads_halves() -> bool:
    """Whether the target processor has an instruction that converts float16 to float32.

    Without one, LLVM would call a runtime function that Numba does not link.
    """
    if getattr(config, "CPU_NAME", True) or getattr(config, "CPU_FEATURES", None) is not None:
        return False  # Kernels are compiled for another processor than this one.
    with contextlib.suppress(RuntimeError):
        if getattr(config, "ENABLE_AVX", False) and binding.get_host_cpu_features().get("f16c"):
            return True
    return platform.machine() in ("arm64", "aarch64")


READS_HALVES = _reads_halves()


class Lanes(types.Type):
    """The Numba type of a SIMD vector of `count` elements (lanes) of `dtype`."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any, lanes: Lanes) -> Any:
    """Emit a vector pointer to flat position `at` of an array, with bounds checks if enabled."""
    view = context.make_array(kind)(context, builder, array)
    # The check is private to Numba. Without it the access is unchecked, as it is by default.
    with contextlib.suppress(ImportError, AttributeError, TypeError):
        if context.enable_boundscheck:
            from numba.core.cgutils import do_boundscheck

            for index in (at, builder.add(at, at.type(lanes.count - 1))):
                do_boundscheck(context, builder, index, view.nitems)
    return builder.bitcast(builder.gep(view.data, [at]), context.get_value_type(lanes).as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any, like: Lanes) -> Any:
    """Load a vector of the same type as `like` from flat position `at` of a contiguous array.

    If `like` is float32 and the array is uint16, its elements are read as float16 and widened. That
    needs `READS_HALVES`.
    """
    widened = (array.dtype, like.dtype) == (types.uint16, types.float32)
    stored = Lanes(array.dtype, like.count) if widened else like

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = builder.load(_address(context, builder, array, args[0], args[1], stored), align=1)
        if not widened:
            return values
        halves = builder.bitcast(values, ir.VectorType(ir.HalfType(), like.count))
        return builder.fpext(halves, context.get_value_type(like))

    return like(array, types.intp, like), generate


@intrinsic
def store(_: Any, array: Any, at: Any, values: Lanes) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], values), align=1)

    return types.void(array, types.intp, values), generate


@intrinsic(prefer_literal=True)
def splat(_: Any, value: Any, count: Any) -> Any:
    """`count` copies of a scalar; `count` is a constant."""
    lanes = Lanes(types.unliteral(value), count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        blank = ir.Constant(context.get_value_type(lanes), None)
        first = builder.insert_element(blank, args[0], ir.IntType(32)(0))
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), lanes.count), None)
        return builder.shuffle_vector(first, blank, zeros)

    return lanes(value, count), generate


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Prefetch the cache line of flat position `at`, which may be out of bounds."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        line = builder.bitcast(builder.gep(data, [args[1]]), pointer)
        shape = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = _function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [line, *map(word, (0, 2, 1))])  # Read, to L2, data.

    return types.void(array, types.intp), generate


@intrinsic
def if_below(_: Any, a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Any:
    """`where(a < b, then, otherwise)`, lane by lane, for float vectors `a` and `b`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return then(a, a, then, then), generate


@intrinsic
def any_below(_: Any, a: Lanes, b: Lanes) -> Any:
    """Whether `a < b` in any lane of two float vectors."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(a.count))
        return builder.icmp_unsigned("!=", flags, flags.type(0))

    return types.boolean(a, a), generate


@intrinsic
def to_float(_: Any, counts: Lanes) -> Any:
    """Unsigned numbers below 2**31 as float32."""
    floats = Lanes(types.float32, counts.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = builder.zext(args[0], ir.VectorType(ir.IntType(32), counts.count))
        return builder.sitofp(whole, context.get_value_type(floats))

    return floats(counts), generate


def _lanewise(emit: Callable[[Any, Any, Any, Any], Any]) -> Any:
    """Make an element-wise operation on two vectors from a function that emits its LLVM code."""

    def operation(_: Any, a: Lanes, b: Lanes) -> Any:
        return a(a, a), lambda context, builder, signature, args: emit(builder, a.dtype, *args)

    return intrinsic(operation)


def _extreme(relation: str) -> Any:
    """Make the element-wise minimum (for "<") or maximum (for ">")."""

    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        if isinstance(dtype, types.Float):
            takes_a = builder.fcmp_ordered(relation, a, b)
            takes_a = builder.or_(takes_a, builder.fcmp_unordered("uno", a, a))  # NaN propagates.
        else:
            takes_a = (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(
                relation, a, b
            )
        return builder.select(takes_a, a, b)

    return _lanewise(emit)


minimum, maximum = _extreme("<"), _extreme(">")
add = _lanewise(lambda ops, t, a, b: (ops.fadd if isinstance(t, types.Float) else ops.add)(a, b))
mul = _lanewise(lambda ops, t, a, b: (ops.fmul if isinstance(t, types.Float) else ops.mul)(a, b))
subtract = _lanewise(lambda ops, _, a, b: ops.sub(a, b))
differing_bits = _lanewise(
    lambda ops, _, a, b: ops.call(_declared(ops, "ctpop", a.type), [ops.xor(a, b)])
)


def _declared(builder: Any, name: str, vector: Any) -> Any:
    """Declare the LLVM intrinsic `name`, which maps an integer vector to one of the same type."""
    full = f"llvm.{name}.v{vector.count}i{vector.element.width}"
    return _function(builder.module, ir.FunctionType(vector, [vector]), full)


def _function(module: Any, shape: Any, name: str) -> Any:
    """The module's function of this name, which is declared on first use."""
    return module.globals[name] if name in module.globals else ir.Function(module, shape, name)
