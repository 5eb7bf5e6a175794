"""hashgnn's Triton back end, with its compiled kernels run on the emulator."""

import contextlib
from unittest import mock

import torch

import hashgnn
from hashgnn.lsh import projection
from hashgnn.ops import cuda, dispatch
from hashgnn.ops.cuda import launch
from hashgnn.ops.portable import chunks
from tests.gpu.ptx import machine

# These do not write all of their first argument, or read it too.
_IN_PLACE = ("_contest", "_count_words", "_add_rows", "_unit_rows", "_pooled_race")
_IN_PLACE += ("_count_trigrams", "_multiply")


@contextlib.contextmanager
def emulated(ulps=0):
    """Yields a list that gains the `Counts` of each launch. Work is cut up as it is on a GPU."""
    launches = []

    def start(kernel, programs, args, constants):
        if kernel.__name__ not in _IN_PLACE:  # Reused memory might hold the right answer.
            args[0].view(-1).view(torch.uint8).fill_(machine.POISON)
        options = launch.options(constants, amd=False)
        launches.append(machine.run(kernel, (programs,), args, options, ulps))

    with (
        mock.patch.object(cuda, "obstacle", return_value=None),
        mock.patch.object(launch, "start", start),
        mock.patch.object(projection, "CPU_BLOCK", projection.DEVICE_BLOCK),
        mock.patch.object(chunks, "CPU_CHUNK", chunks.DEVICE_CHUNK),
        contextlib.ExitStack() as stack,
    ):
        dispatch.obstacle.cache_clear()
        stack.callback(dispatch.obstacle.cache_clear)
        stack.enter_context(hashgnn.backend("triton"))
        yield launches
