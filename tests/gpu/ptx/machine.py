"""Run a Triton kernel's compiled PTX on CPU tensors, with no GPU.

    counts = run(kernel, (programs,), (out, x, len(x)), {"BLOCK": 128, "num_warps": 4})

Triton's interpreter skips the compiler. This executes what the compiler emits for sm_80, so it also
checks layouts, vectorisation, specialisation and integer widths. It raises `Fault` on an access
that is out of bounds or misaligned, on uninitialised or racing shared memory, and on a divergent
barrier; and `Unsupported` on any instruction it does not know.

Not modelled: ptxas and the machine code it makes; time, caches and bank conflicts; races in global
memory, within a warp, or between two writes; the exact bits of approximate instructions and of
NaNs; 16- and 64-bit floats, transcendentals, tensor cores and asynchronous copies.
"""

import functools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tests.gpu.ptx.arithmetic import TYPES, Array, operation
from tests.gpu.ptx.compiler import compile_kernel
from tests.gpu.ptx.memory import Fault, GlobalMemory, SharedMemory, elements, traffic
from tests.gpu.ptx.parser import JUMPS, Instruction, Program, Unsupported, parse

LOCKSTEP = 1 << 14  # Threads that run together. More gains little, and costs memory.
POISON = 0xA5  # Each byte of a register that was never written.


@dataclass(frozen=True)
class Counts:
    """What one launch did. Each array has an entry for each instruction of `program.code`."""

    program: Program
    issued: Array  # Warps that reached it.
    lanes: Array  # Threads that reached it with a true guard.
    sectors: Array  # 32-byte sectors of global memory, each once for a warp's request.
    used: Array  # The distinct bytes of those sectors that the warp asked for.

    @property
    def warp_instructions(self) -> int:
        return int(self.issued.sum())

    @property
    def active_share(self) -> float:
        """Lanes not masked by a branch or guard. They may still be computing on padding."""
        return int(self.lanes.sum()) / max(32 * self.warp_instructions, 1)

    @property
    def sector_efficiency(self) -> float:
        return int(self.used.sum()) / max(32 * int(self.sectors.sum()), 1)


def run(
    function: Any,
    grid: Sequence[int],
    args: Sequence[Any],
    kwargs: Mapping[str, Any] | None = None,
    ulps: int = 0,
) -> Counts:
    """Do what `function[grid](*args, **kwargs)` would on an sm_80 GPU.

    `ulps` is the error to give approximate instructions, such as Triton's float division.
    """
    compiled, arguments = compile_kernel(function, args, kwargs or {})
    threads, shared = 32 * compiled.metadata.num_warps, compiled.metadata.shared
    return execute(compiled.asm["ptx"], grid, threads, shared, arguments, ulps)


def execute(
    ptx: str,
    grid: Sequence[int],
    threads: int,
    shared: int,
    arguments: Mapping[str, Any],
    ulps: int = 0,
) -> Counts:
    """Run PTX text on tensors and one-element arrays, with `shared` bytes for each block."""
    program, steps = _decode(ptx, ulps)
    memory = GlobalMemory()
    values = [
        value if isinstance(value, np.ndarray) else np.array([memory.add(name, value)], "u8")
        for name, value in arguments.items()
    ]
    # Triton appends pointers to scratch space. Left null, they fault if they are used.
    values += [np.zeros(1, "u8")] * (len(program.parameters) - len(values))
    parameters = dict(zip(program.parameters, values, strict=True))
    counts = Counts(program, *np.zeros((4, len(program.code)), np.int64))
    total, batch = math.prod(grid), LOCKSTEP // threads
    with np.errstate(all="ignore"):
        for first in range(0, total, batch):
            blocks = np.arange(first, min(first + batch, total))
            specials = _special_registers(blocks, grid, threads)
            scratch = SharedMemory(len(blocks), shared)
            _Blocks(counts, memory, scratch, parameters, specials).run(steps)
    return counts


def _special_registers(blocks: Array, grid: Sequence[int], threads: int) -> dict[str, Array]:
    tid, sizes = np.arange(threads), (*grid, 1, 1)[:3]
    found: dict[str, Any] = {"%tid.x": tid, "%ntid.x": threads, "%laneid": tid % 32}
    places = np.unravel_index(blocks, sizes, order="F")
    for axis, size, place in zip("xyz", sizes, places, strict=True):
        found |= {f"%ctaid.{axis}": place[:, None], f"%nctaid.{axis}": size}
    shape = len(blocks), threads
    return {name: np.broadcast_to(value, shape).astype("u4") for name, value in found.items()}


Step = Callable[["_Blocks", Instruction], None]


class _Blocks:
    """Some thread blocks in lockstep. A register is an array `[blocks, threads]`."""

    def __init__(
        self,
        counts: Counts,
        memory: GlobalMemory,
        shared: SharedMemory,
        parameters: dict[str, Array],
        specials: dict[str, Array],
    ) -> None:
        self.counts, self.program = counts, counts.program
        self.memory, self.shared = memory, shared
        self.parameters, self.registers = parameters, specials
        self.shape = specials["%tid.x"].shape
        # The current instruction, the span of blocks at it, and which of their threads perform it.
        self.at, self.rows, self.active = 0, slice(None), np.ones(self.shape, bool)
        self.all_active = True

    def run(self, steps: list[Step]) -> None:
        """Threads that part at a branch run one side after the other, and meet at its join."""
        stack = [(0, np.ones(self.shape, bool), len(steps))]
        while stack:
            start, mask, stop = stack.pop()
            if start == stop or not mask.any():
                continue
            self._run_basic_block(steps, start, mask)
            target, *others = self.program.successors[start]
            if not others:
                stack.append((target, mask, stop))
                continue
            taken, join = np.zeros_like(mask), self.program.joins[start]
            taken[self.rows] = self.active
            if join != stop:
                stack.append((join, mask, stop))
            stack += [(others[0], mask & ~taken, join), (target, taken, join)]

    def _run_basic_block(self, steps: list[Step], start: int, mask: Array) -> None:
        live, end = np.flatnonzero(mask.any(1)), self.program.ends[start]
        self.rows = slice(live[0], live[-1] + 1)
        mask = mask[self.rows]
        reached = np.count_nonzero(mask)
        self.counts.issued[start:end] += np.count_nonzero(mask.reshape(-1, 32).any(1))
        for at, instruction in enumerate(self.program.code[start:end], start):
            self.at, self.active, lanes = at, mask, reached
            if instruction.guard:
                self.active = mask & self.read(instruction.guard, "pred")
                lanes = np.count_nonzero(self.active)
            self.counts.lanes[at] += lanes
            self.all_active = bool(lanes == mask.size)
            try:
                if lanes:
                    steps[at](self, instruction)
            except (Fault, Unsupported) as error:
                place = f"{self.program.name} ({instruction.source}): {instruction.text}"
                raise type(error)(f"{error}, in {place}") from None

    def _register(self, name: str) -> Array:
        if name not in self.registers:
            if name not in self.program.register_bits:
                raise Unsupported(f"Unknown operand {name}")
            bits = self.program.register_bits[name]
            poison = int.from_bytes(bytes([POISON] * (bits // 8))) if bits > 1 else True
            self.registers[name] = np.full(self.shape, poison, TYPES.get(f"b{bits}", bool))
        return self.registers[name][self.rows]

    def read(self, name: str, kind: str) -> Array:
        if name[0] in "-0123456789":
            return _literal(name, kind)
        if name[0] == "!":
            return ~self.read(name[1:], kind)
        if name in self.program.shared_symbols:
            return _literal("0", kind)
        value, dtype = self._register(name), TYPES[kind]
        if value.itemsize < dtype.itemsize:
            raise Unsupported(f"{name} is narrower than {kind}")
        return value.view(dtype) if value.itemsize == dtype.itemsize else value.astype(dtype)

    def write(self, name: str, kind: str, value: Array) -> None:
        """A register wider than `kind` is filled with zeros, or with the sign."""
        if name != "_":
            value = value.astype(TYPES[kind], copy=False)
            bits = value.view("u4") if kind == "f32" else value
            np.copyto(self._register(name), bits, "unsafe", self.all_active or self.active)

    def gather(self, name: str, kind: str) -> Array:
        """An operand's value in each active thread."""
        return np.broadcast_to(self.read(name, kind), self.active.shape)[self.active]

    def scatter(self, name: str, kind: str, values: Array) -> None:
        """Write a value for each active thread."""
        spread = np.empty(self.active.shape, values.dtype)
        spread[self.active] = values
        self.write(name, kind, spread)

    def addresses(self, space: str, operand: tuple[str, ...]) -> Array:
        base, *terms = operand
        start = self.read(base, "s64" if space == "global" else "s32")
        return np.broadcast_to(start + sum(int(term, 0) for term in terms), self.active.shape)

    def locate(
        self, space: str, addresses: Array, size: int, store: bool
    ) -> list[tuple[Array | slice, Array, Array]]:
        """Check and count an access by the active threads. See `GlobalMemory.locate`."""
        if space == "shared":
            blocks, threads = self.active.nonzero()
            where = blocks + self.rows.start, threads // 32, addresses[self.active]
            return [(slice(None), self.shared.data, self.shared.locate(*where, size, store))]
        sectors, used = traffic(addresses, self.active, size)
        self.counts.sectors[self.at] += sectors
        self.counts.used[self.at] += used
        return list(self.memory.locate(addresses[self.active], size))

    def require_whole_warps(self, members: str) -> None:
        warps = self.active.reshape(-1, 32)
        if (self.gather(members, "s32") != -1).any():
            raise Unsupported("A member mask that is not the whole warp")
        if (warps.any(1) != warps.all(1)).any():
            raise Fault("Only part of a warp takes part")


@functools.cache
def _literal(text: str, kind: str) -> Array:
    dtype, is_float = TYPES[kind], text[:2] in ("0f", "0F")
    if kind == "f32" and not is_float:
        return np.array([float(text)], dtype)
    number = int(text[2:], 16) if is_float else int(text.removesuffix("U"), 0)
    if kind == "pred":
        return np.array([number != 0])
    return np.array([number % 256**dtype.itemsize], f"u{dtype.itemsize}").view(dtype)


_STEPS: list[tuple[str, Callable[..., None]]] = []
_ACCESS = r"\.(global|shared)(?:::cta|\.nc)?(?:\.v[24])?\.([bsuf]\d+)"


def _step(pattern: str) -> Callable[[Callable[..., None]], None]:
    """Register `function(groups of the pattern, blocks, instruction)` for these opcodes."""
    return lambda function: _STEPS.append((pattern, function))


@functools.cache
def _decode(ptx: str, ulps: int) -> tuple[Program, list[Step]]:
    """Decoding comes first, so an unknown instruction raises even if no thread would reach it."""

    def decode(instruction: Instruction) -> Step:
        if instruction.opcode in JUMPS:
            return lambda *_: None  # `_Blocks.run` follows them.
        for pattern, function in _STEPS:
            if found := re.fullmatch(pattern, instruction.opcode):
                return functools.partial(function, *found.groups())
        if any(len(operand) > 1 for operand in instruction.operands):
            if instruction.opcode not in ("mov.b16", "mov.b32", "mov.b64"):
                raise Unsupported(f"Unknown instruction {instruction.text}.")
            return functools.partial(_repack, int(instruction.opcode[5:]))
        return functools.partial(_compute, *operation(instruction.opcode, ulps))

    program = parse(ptx)
    return program, [decode(instruction) for instruction in program.code]


def _compute(function: Callable[..., Array], types: list[str], b: _Blocks, i: Instruction) -> None:
    operands = zip(i.operands[1:], types[1:], strict=True)
    b.write(i.operands[0][0], types[0], function(*(b.read(n, kind) for (n,), kind in operands)))


def _repack(bits: int, b: _Blocks, i: Instruction) -> None:
    """A `mov` between a register and a vector of its parts, lowest first."""
    results, sources = i.operands
    whole, size = np.zeros(1, "u8"), bits // len(sources)
    for place, name in enumerate(sources):
        whole = whole | b.read(name, f"b{size}").astype("u8") << place * size
    size = bits // len(results)
    for place, name in enumerate(results):
        b.write(name, f"b{size}", whole >> place * size)


@_step(r"ld\.param(?:::entry)?\.([bsuf]\d+)")
def _load_parameter(kind: str, b: _Blocks, i: Instruction) -> None:
    (result,), (name,) = i.operands
    b.write(result, kind, b.parameters[name].view(TYPES[kind])[:1])


@_step("ld" + _ACCESS)
def _load(space: str, kind: str, b: _Blocks, i: Instruction) -> None:
    (results, address), dtype = i.operands, TYPES[kind]
    values = np.empty((len(results), np.count_nonzero(b.active)), dtype)
    size = len(results) * dtype.itemsize
    for which, data, offsets in b.locate(space, b.addresses(space, address), size, False):
        places = offsets // dtype.itemsize + np.arange(len(results))[:, None]
        values[:, which] = elements(data, dtype)[places]
    for name, value in zip(results, values, strict=True):
        b.scatter(name, kind, value)


@_step(r"ldmatrix\.sync\.aligned\.m8n8\.x[124]\.shared\.b16")
def _load_matrices(b: _Blocks, i: Instruction) -> None:
    """Eight lanes give the 16-byte rows of each matrix, and four lanes share each row."""
    (results, address), lane = i.operands, np.arange(32)
    b.require_whole_warps("-1")
    rows = b.addresses("shared", address).reshape(-1, 32)
    for matrix, name in enumerate(results):
        words = (rows[:, 8 * matrix + lane // 4] + lane % 4 * 4).reshape(b.active.shape)
        [(_, data, offsets)] = b.locate("shared", words, 4, False)
        b.scatter(name, "b32", elements(data, TYPES["b32"])[offsets // 4])


@_step("st" + _ACCESS)
def _store(space: str, kind: str, b: _Blocks, i: Instruction) -> None:
    (address, sources), dtype = i.operands, TYPES[kind]
    size = len(sources) * dtype.itemsize
    for which, data, offsets in b.locate(space, b.addresses(space, address), size, True):
        for place, name in enumerate(sources):
            elements(data, dtype)[offsets // dtype.itemsize + place] = b.gather(name, kind)[which]


@_step(r"(?:atom|red)\.global(?:\.gpu|\.relaxed|\.acq_rel)*\.(add|min|max|and|or|xor)\.([bsuf]\d+)")
def _atomic(name: str, kind: str, b: _Blocks, i: Instruction) -> None:
    """Threads take their turns in order, which is one of the orders that a GPU may choose."""
    (*results, address, (source,)), dtype = i.operands, TYPES[kind]
    combine = operation(f"{name}{'.ftz' * (kind == 'f32')}.{kind}").function
    values = b.gather(source, kind)
    before, addresses = np.empty_like(values), b.addresses("global", address)
    for which, data, offsets in b.locate("global", addresses, dtype.itemsize, True):
        cells, places = elements(data, dtype), offsets // dtype.itemsize
        waiting = np.arange(len(values))[which]
        while len(waiting):  # In each round, the first thread that waits for a cell gets it.
            now, first = np.unique(places, return_index=True)
            before[waiting[first]] = cells[now]
            cells[now] = combine(cells[now], values[waiting[first]])
            waiting, places = np.delete(waiting, first), np.delete(places, first)
    for (result,) in results:  # `red` has none.
        b.scatter(result, kind, before)


@_step(r"bar\.sync")
def _barrier(b: _Blocks, i: Instruction) -> None:
    if i.operands != (("0",),):
        raise Unsupported("A named barrier")
    arrived = b.active.any(1)
    if (arrived != b.active.all(1)).any():
        raise Fault("Only part of a block reaches a barrier")
    b.shared.barrier(np.flatnonzero(arrived) + b.rows.start)


@_step(r"bar\.warp\.sync")
def _warp_barrier(b: _Blocks, i: Instruction) -> None:
    b.require_whole_warps(i.operands[0][0])  # A warp is always in step here.


@_step(r"shfl\.sync\.(bfly|idx|up|down)\.b32")
def _shuffle(mode: str, b: _Blocks, i: Instruction) -> None:
    (result, *flags), (source,), (choice,), (limits,), (members,) = i.operands
    b.require_whole_warps(members)
    lane, n, c = b.read("%laneid", "s32"), b.read(choice, "s32") & 31, b.read(limits, "s32")
    segment = c >> 8 & 31
    first = lane & segment
    bound = first | c & 31 & ~segment
    other = {"bfly": lane ^ n, "idx": first | n & ~segment, "up": lane - n, "down": lane + n}[mode]
    valid = other >= bound if mode == "up" else other <= bound
    values = np.broadcast_to(b.read(source, "b32"), lane.shape).reshape(-1, 32)
    picked = np.take_along_axis(values, np.where(valid, other, lane).reshape(-1, 32), 1)
    b.write(result, "b32", picked.reshape(lane.shape))
    for flag in flags:
        b.write(flag, "pred", valid)


@_step(r"redux\.sync\.(add|min|max|and|or|xor)\.([bsu]32)")
def _reduce_warp(name: str, kind: str, b: _Blocks, i: Instruction) -> None:
    (result,), (source,), (members,) = i.operands
    b.require_whole_warps(members)
    combine: Any = operation(f"{name}.{kind}").function
    b.scatter(result, kind, combine.reduce(b.gather(source, kind).reshape(-1, 32), 1).repeat(32))
