"""Known answers for the machine itself: small Triton kernels, and PTX written by hand."""

import numpy as np
import pytest
import torch
import triton
import triton.language as tl

from tests.gpu.ptx.arithmetic import TYPES, operation
from tests.gpu.ptx.machine import Fault, Unsupported, execute, run

pytestmark = pytest.mark.compiled


@triton.jit
def copy(out, x, count, STRIDE: tl.constexpr, SLACK: tl.constexpr):
    at = tl.program_id(0) * 512 + tl.arange(0, 512)
    tl.store(out + at, tl.load(x + at * STRIDE, at < count + SLACK), at < count)


@triton.jit
def false_promise(out, x, first):
    at = tl.multiple_of(first, 4) + tl.arange(0, 512)
    tl.store(out + tl.arange(0, 512), tl.load(x + tl.multiple_of(at, 512)))


@triton.jit
def ragged_sums(out, total, x, lengths):
    row, tally, first = tl.program_id(0), tl.zeros((256,), tl.int32), 0
    length = tl.load(lengths + row)
    while first < length:
        at = first + tl.arange(0, 256)
        tally += tl.load(x + row * 1000 + at, at < length, other=0)
        first += 256
    tl.store(out + row, tl.sum(tally))
    tl.atomic_add(total, tl.sum(tally), sem="relaxed")


@triton.jit
def transpose(out, x):
    at = tl.arange(0, 32)[:, None] * 32 + tl.arange(0, 32)[None, :]
    tl.store(out + at, tl.trans(tl.load(x + at)))


@triton.jit
def divide(quotients, remainders, a, b):
    at = tl.arange(0, 256)
    x, y = tl.load(a + at), tl.load(b + at)
    tl.store(quotients + at, x // y)
    tl.store(remainders + at, x % y)


@pytest.mark.parametrize(("stride", "efficiency"), [(1, 1), (8, 2 / 9)])
def test_copy_and_its_sectors(stride, efficiency):
    x, out = torch.randn(2048 * stride), torch.zeros(2048)
    counts = run(copy, (4,), (out, x, 2048), {"STRIDE": stride, "SLACK": 0})
    assert torch.equal(out, x[::stride])
    assert counts.used.sum() == 2 * 4 * 2048
    assert counts.sector_efficiency == pytest.approx(efficiency)
    assert counts.warp_instructions == 16 * len(counts.program.code)


def test_a_read_one_past_the_end_is_caught():
    x, out = torch.randn(2000)[:999], torch.zeros(999)
    run(copy, (2,), (out, x, 999), {"STRIDE": 1, "SLACK": 0})
    with pytest.raises(Fault, match="4 bytes at offset 3996 of `x`"):
        run(copy, (2,), (out, x, 999), {"STRIDE": 1, "SLACK": 1})


def test_a_misaligned_vector_is_caught():
    x, out = torch.randn(1024), torch.zeros(512)
    with pytest.raises(Fault, match="Misaligned access of 16 bytes"):
        run(false_promise, (1,), (out, x, 3))


def test_loops_reductions_and_atomics():
    x, lengths = torch.randint(-999, 999, (300, 1000)).int(), torch.randint(1001, (300,)).int()
    out, total = torch.zeros(300).int(), torch.zeros(1).int()
    run(ragged_sums, (300,), (out, total, x, lengths))
    assert torch.equal(out, (x * (torch.arange(1000) < lengths[:, None])).sum(1).int())
    assert total == out.sum()


@pytest.mark.parametrize("dtype", [torch.int8, torch.int32, torch.int64])
def test_a_change_of_layout(dtype):
    x = torch.randint(-(2**62), 2**62, (32, 32)).to(dtype)
    run(transpose, (1,), (out := torch.zeros_like(x), x))
    assert torch.equal(out, x.t())


def test_division_that_branches_by_thread():
    a = torch.randint(-(2**62), 2**62, (256,)) >> torch.randint(62, (256,))
    b = torch.randint(-999, 999, (256,)) | 1
    run(divide, (1,), (q := torch.zeros_like(a), r := torch.zeros_like(a), a, b))
    assert torch.equal(q, a.div(b, rounding_mode="trunc"))
    assert torch.equal(r, a.fmod(b))


STORE, LOAD = "st.shared.b32 [%r1], %r0;", "ld.shared.b32 %r3, [%r2];"


def by_hand(body):
    """Each of 64 threads has its own shared word at %r1, and one of the other warp's at %r2."""
    head = ".reg .b32 %r<4>; .reg .pred %p; mov.u32 %r0, %tid.x; shl.b32 %r1, %r0, 2;"
    return execute(f".entry k() {{ {head} xor.b32 %r2, %r1, 128; {body} ret; }}", (1,), 64, 256, {})


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (LOAD, "uninitialised"),
        (STORE + LOAD, "Race"),
        (STORE + "bar.sync 0;" + LOAD + STORE, "Race"),
        ("st.shared.b32 [%r1+4], %r0;", "Out of bounds"),
        ("setp.lt.u32 %p, %r0, 5; @%p bra END; bar.sync 0; END:", "part of a block"),
    ],
)
def test_shared_memory_faults(body, message):
    by_hand(STORE + "bar.sync 0;" + LOAD)
    with pytest.raises(Fault, match=message):
        by_hand(body)


@pytest.mark.parametrize("opcode", ["frobnicate.b32", "add.sat.s32", "add.rz.f32"])
def test_unknown_instructions_raise_even_if_unreached(opcode):
    with pytest.raises(Unsupported):
        by_hand(f"ret; {opcode} %r3, %r1, %r2;")


@pytest.mark.parametrize(
    ("opcode", "operands", "expected"),
    [
        ("shr.s32", (-8, 40), -1),
        ("shl.b32", (1, 32), 0),
        ("mul.hi.u32", (2**32 - 1, 2**32 - 1), 2**32 - 2),
        ("bfe.s32", (0xF0, 4, 4), -1),
        ("bfe.u32", (0xF0, 5, 40), 7),
        ("prmt.b32", (0x83020100, 0x07060504, 0xB741), 0xFF070401),
        ("cvt.rzi.s32.f32", (3e9,), 2**31 - 1),
        ("cvt.rmi.ftz.f32.f32", (-1e-40,), 0),
        ("setp.ne.f32", (np.nan, 1), False),
        ("setp.neu.f32", (np.nan, 1), True),
        ("min.f32", (np.nan, 1), 1),
        ("fma.rn.f32", (1 + 2**-12, 1 + 2**-12, 2**-60), 1 + 2**-11 + 2**-23),
    ],
)
def test_corner_cases(opcode, operands, expected):
    function, (result, *kinds) = operation(opcode)
    values = (np.array([x], TYPES[kind]) for x, kind in zip(operands, kinds, strict=True))
    assert function(*values).astype(TYPES[result]).item() == expected
