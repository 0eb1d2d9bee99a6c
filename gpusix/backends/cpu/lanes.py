"""Vectors of `WIDTH` neighbouring pixels, as Numba values.

A kernel written with these reads like the scalar code for one pixel, and is vectorised by
construction: LLVM's own vectoriser gives up on loops that touch dozens of planes. LLVM maps a
vector to whatever registers the processor has. Everything here works only inside compiled code.

Real and complex lanes have `+`, `-`, `*`, `/` (by a real), `.real` and `.imag`, and mix with
scalars, which count as float32. Real lanes have `abs`, and comparisons that give masks for `where`
and `any_of`. A variable keeps one type, so a sum starts from `splat(0.0)` or `splat(0j)`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

WIDTH = 16

# Numba's own annotations count the typing context among the arguments of a call.
intrinsic: Any = extending.intrinsic

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, WIDTH)

# 2^f for f from -1/2 to 1/2, highest power first: Chebyshev interpolation, good to 2e-7.
_EXP2 = (1.3390863e-3, 9.6760319e-3, 5.5503571e-2, 2.4022107e-1, 6.9314719e-1, 1.0000001)
# log(1 + x) / x from x = -0.29 to 0.41, likewise, and the bits of the float32 at the lower end.
_LOG1P = (
    -0.098953507,
    0.16126248,
    -0.17278206,
    0.19913348,
    -0.24968907,
    0.33334606,
    -0.50000375,
    0.99999997,
)
_ROOT_OF_HALF = 0x3F3504F3


class _Real(types.Type):
    pass


class _Complex(types.Type):
    pass


class _Mask(types.Type):
    pass


REAL, COMPLEX, MASK = _Real("real_lanes"), _Complex("complex_lanes"), _Mask("mask_lanes")

register_model(_Real)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_Mask)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), WIDTH))
)
register_model(_Complex)(
    lambda manager, kind: models.StructModel(manager, kind, [("real", REAL), ("imag", REAL)])
)
make_attribute_wrapper(_Complex, "real", "real")
make_attribute_wrapper(_Complex, "imag", "imag")


def _kind(*operands: Any) -> Any:
    """The lanes that can hold every operand."""
    return COMPLEX if any(isinstance(one, _Complex | types.Complex) for one in operands) else REAL


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(_INT, len(picks)), picks)
    )


def _repeat(builder: Any, scalar: Any, count: int = WIDTH) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, _INT(0))
    return _shuffle(builder, single, single, [0] * count)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """A number or lanes as one vector if real, and two if complex."""
    if isinstance(kind, types.Complex):
        value = context.cast(builder, value, kind, types.complex64)
        return [_repeat(builder, builder.extract_value(value, part)) for part in (0, 1)]
    if isinstance(kind, types.Number):
        return [_repeat(builder, context.cast(builder, value, kind, types.float32))]
    return [builder.extract_value(value, part) for part in (0, 1)] if kind == COMPLEX else [value]


def _joined(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _lowering(build: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Numba's code generator for `build(builder, *operands)`, which works on lists of parts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(signature.args, values, strict=True)
        return _joined(builder, build(builder, *(_parts(context, builder, *o) for o in operands)))

    return generate


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _elementary(builder: Any, name: str, x: Any) -> Any:
    return _call(builder, f"llvm.{name}.v{WIDTH}f32", _VECTOR, x)


def _padded(parts: list[Any], count: int) -> list[Any]:
    return [*parts, _VECTOR(0.0)][: max(count, len(parts))]


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return list(map(builder.fadd, _padded(a, len(b)), _padded(b, len(a))))


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return list(map(builder.fsub, _padded(a, len(b)), _padded(b, len(a))))


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3]), builder.fadd(terms[1], terms[2])]


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(part, divisor) for part in a]


def _comparison(symbol: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, *a, *b)]


def _define_binary(function: Any, build: Callable[..., list[Any]], result: Any = None) -> None:
    def typer(a: Any, b: Any) -> Any:
        numeric = all(isinstance(one, _Real | _Complex | types.Number) for one in (a, b))
        return (result or _kind(a, b)) if numeric and {a, b} & {REAL, COMPLEX} else None

    type_callable(function)(lambda context: typer)
    for lanes in (_Real, _Complex):
        for other in (_Real, _Complex, types.Number):
            lower_builtin(function, lanes, other)(_lowering(build))
        lower_builtin(function, types.Number, lanes)(_lowering(build))


def _define_unary(function: Any, build: Callable[..., list[Any]], *kinds: Any) -> None:
    type_callable(function)(lambda context: lambda a: a if a in kinds else None)
    for kind in kinds:
        lower_builtin(function, type(kind))(_lowering(build))


for _name, _build in {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide}.items():
    _define_binary(getattr(operator, _name), _build)
    _define_binary(getattr(operator, f"i{_name}"), _build)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define_binary(getattr(operator, _name), _comparison(_symbol), MASK)
_define_unary(operator.neg, lambda builder, a: list(map(builder.fneg, a)), REAL, COMPLEX)
_define_unary(abs, lambda builder, a: [_elementary(builder, "fabs", *a)], REAL)


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """A real or complex number in every lane."""
    return _kind(number)(number), _lowering(lambda builder, parts: parts)


@intrinsic
def combine(typing: Any, real: Any, imag: Any) -> Any:
    """Complex lanes from their real and imaginary parts."""
    return COMPLEX(real, imag), _lowering(lambda builder, a, b: [*a, *b])


@intrinsic
def conj(typing: Any, z: Any) -> Any:
    """The conjugate of complex lanes."""
    return COMPLEX(z), _lowering(lambda builder, z: [z[0], builder.fneg(z[1])])


@intrinsic
def power(typing: Any, z: Any) -> Any:
    """The squared modulus of complex lanes."""
    return REAL(z), _lowering(lambda builder, z: [builder.fadd(*map(builder.fmul, z, z))])


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    """The square root of real lanes."""
    return REAL(x), _lowering(lambda builder, x: [_elementary(builder, "sqrt", *x)])


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `mask` holds and `no` in the others."""

    def build(builder: Any, mask: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        pairs = zip(_padded(a, len(b)), _padded(b, len(a)), strict=True)
        return [builder.select(*mask, *pair) for pair in pairs]

    return _kind(yes, no)(mask, yes, no), _lowering(build)


@intrinsic
def any_of(typing: Any, mask: Any) -> Any:
    """Whether `mask` holds in any lane."""
    bits = ir.IntType(WIDTH)
    return types.boolean(mask), _lowering(
        lambda builder, mask: [builder.icmp_unsigned("!=", builder.bitcast(*mask, bits), bits(0))]
    )


@intrinsic
def exp(typing: Any, x: Any) -> Any:
    """e^x of real lanes, or of a float32 in a loop that LLVM is to vectorise, with no library call.

    The relative error is about 1e-7 (2 + |x|). Results below 1e-38 are zero, and NaN stays NaN.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real = values[0].type
        whole, suffix = (ir.VectorType(_INT, WIDTH), f"v{WIDTH}f32") if x == REAL else (_INT, "f32")
        exponent = builder.fmul(values[0], real(1 / math.log(2)))
        for symbol, limit in (("<", real(-127.0)), (">", real(128.0))):
            exponent = builder.select(
                builder.fcmp_ordered(symbol, exponent, limit), limit, exponent
            )
        rounded = _call(builder, f"llvm.rint.{suffix}", real, exponent)
        fraction, series = builder.fsub(exponent, rounded), real(_EXP2[0])
        for coefficient in _EXP2[1:]:
            series = _call(
                builder, f"llvm.fmuladd.{suffix}", real, series, fraction, real(coefficient)
            )
        # Adding 2^23 leaves the biased exponent in the low bits, without converting a NaN.
        biased = builder.bitcast(builder.fadd(rounded, real(2.0**23 + 127)), whole)
        return builder.fmul(series, builder.bitcast(builder.shl(biased, whole(23)), real))

    return (REAL(x) if x == REAL else types.float32(types.float32)), generate


@intrinsic
def log(typing: Any, x: Any) -> Any:
    """The natural logarithm of real lanes that are positive and normal, with no library call.

    The error is about 3e-7 (1 + |log x|).
    """

    def build(builder: Any, x: list[Any]) -> list[Any]:
        whole = ir.VectorType(_INT, WIDTH)
        bits = builder.bitcast(*x, whole)
        # The power of two that leaves a factor between the root of a half and the root of two.
        exponent = builder.ashr(builder.sub(bits, whole(_ROOT_OF_HALF)), whole(23))
        factor = builder.bitcast(builder.sub(bits, builder.shl(exponent, whole(23))), _VECTOR)
        excess, series = builder.fsub(factor, _VECTOR(1.0)), _VECTOR(_LOG1P[0])
        octaves = builder.fmul(builder.sitofp(exponent, _VECTOR), _VECTOR(math.log(2)))
        for term in (*map(_VECTOR, _LOG1P[1:]), octaves):
            series = _call(builder, f"llvm.fmuladd.v{WIDTH}f32", _VECTOR, series, excess, term)
        return [series]

    return REAL(x), _lowering(build)


@intrinsic
def scratch(typing: Any, count: Any, like: Any) -> Any:
    """Room on the stack for `count` lanes, real or complex as the number `like` is.

    It has one index, unchecked, and lasts until the function returns: call this outside loops.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.alloca(context.get_value_type(_kind(like)), size=values[0])

    return types.CPointer(_kind(like))(types.intp, like), generate


def _is_planes(array: Any) -> bool:
    single = isinstance(array, types.Array) and array.dtype in (types.float32, types.complex64)
    return single and array.layout == "C"


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """For (array, index, count): a pointer to its floats, whether all lanes exist, and which do."""
    kind, (array, index, count) = signature.args[0], values[:3]
    parts = 2 if kind.dtype == types.complex64 else 1
    first = cgutils.get_item_pointer(
        context,
        builder,
        kind,
        context.make_array(kind)(context, builder, array),
        cgutils.unpack_tuple(builder, index),
    )
    numbers = ir.VectorType(_INT, parts * WIDTH)([n // parts for n in range(parts * WIDTH)])
    limit = _repeat(builder, builder.trunc(count, _INT), parts * WIDTH)
    return (
        builder.bitcast(first, ir.VectorType(_FLOAT, parts * WIDTH).as_pointer()),
        builder.icmp_signed(">=", count, count.type(WIDTH)),
        builder.icmp_signed("<", numbers, limit),
    )


@intrinsic
def load(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """Lanes from a C-ordered float32 or complex64 array, from the tuple `index` onward.

    Only the first `count` are read, and the others are zero. `count` may exceed `WIDTH`.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, full, mask = _locate(context, builder, signature, values)
        floats = ir.VectorType(_FLOAT, mask.type.count)
        slot = cgutils.alloca_once(builder, floats)
        with builder.if_else(full, likely=True) as (whole, partial):
            with whole:
                builder.store(builder.load(pointer, align=4, typ=floats), slot)
            with partial:
                name = f"llvm.masked.load.v{floats.count}f32.p0"
                loaded = _call(builder, name, floats, pointer, _INT(4), mask, floats(0.0))
                builder.store(loaded, slot)
        value, step = builder.load(slot), floats.count // WIDTH
        picks = [range(part, floats.count, step) for part in range(step)]
        return _joined(builder, [_shuffle(builder, value, value, pick) for pick in picks])

    if not _is_planes(array):
        return None
    return _kind(array.dtype)(array, types.UniTuple(types.intp, array.ndim), types.intp), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, count: Any, lanes: Any) -> Any:
    """Write the first `count` of `lanes` to where `load` would read them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, full, mask = _locate(context, builder, signature, values)
        value = values[3]
        if lanes == COMPLEX:
            picks = [n // 2 + n % 2 * WIDTH for n in range(2 * WIDTH)]
            real, imag = _parts(context, builder, lanes, value)
            value = _shuffle(builder, real, imag, picks)
        with builder.if_else(full, likely=True) as (whole, partial):
            with whole:
                builder.store(value, pointer, align=4)
            with partial:
                name = f"llvm.masked.store.v{mask.type.count}f32.p0"
                _call(builder, name, ir.VoidType(), value, pointer, _INT(4), mask)
        return context.get_dummy_value()

    if not _is_planes(array) or not array.mutable or lanes != _kind(array.dtype):
        return None
    return types.none(array, types.UniTuple(types.intp, array.ndim), types.intp, lanes), generate
