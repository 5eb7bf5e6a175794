"""`Ranks`: the collective operations that distributed sketching needs."""

import contextlib
from collections.abc import Sequence
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from hashgnn.core.errors import BackendError
from hashgnn.scale.rows import blank


class Ranks:
    """A process group. Every method is collective, so all ranks must call it.

    Tensors are on `device`. Gloo cannot send a GPU's tensors, so with it they go through the host.
    """

    def __init__(self, group: Any, device: torch.device) -> None:
        self.group, self.device = group, device
        self.rank, self.world = dist.get_rank(group), dist.get_world_size(group)
        backends = dict(part.split(":") for part in dist.get_backend_config(group).split(","))
        direct = backends.get(device.type, "gloo") != "gloo"
        if not direct and "cpu" not in backends:
            raise BackendError(
                f"The process group has only {dist.get_backend_config(group)}, and cannot send "
                f"tensors on {device}; pass device= this rank's GPU, or make a gloo group."
            )
        self._wire = device if direct else torch.device("cpu")

    def swap(self, outgoing: Sequence[Tensor], incoming: Sequence[Tensor]) -> int:
        """An all-to-all between contiguous tensors. Returns the bytes sent."""
        incoming[self.rank].copy_(outgoing[self.rank])
        others = [rank for rank in range(self.world) if rank != self.rank]
        group: Any = self.group or dist.group.WORLD
        sent = {rank: outgoing[rank].to(self._wire) for rank in others}
        received = {rank: incoming[rank] for rank in others}
        if staged := self._wire != self.device:
            received = {r: torch.empty_like(t, device=self._wire) for r, t in received.items()}
        steps = [
            dist.P2POp(step, tensors[rank], dist.get_global_rank(group, rank), group)
            for step, tensors in ((dist.irecv, received), (dist.isend, sent))
            for rank in others
            if tensors[rank].numel()
        ]
        with self._current_device():
            for request in dist.batch_isend_irecv(steps) if steps else ():
                request.wait()
        for rank in others if staged else ():
            incoming[rank].copy_(received[rank])
        return sum(outgoing[rank].nbytes for rank in others)

    def exchange(self, rows: Tensor, sent: list[int], received: list[int]) -> Tensor:
        """Send `sent[r]` rows to each rank r, and return those received, ordered by rank."""
        out = blank((sum(received), *rows.shape[1:]), rows)
        self.swap(rows.contiguous().split(sent), out.split(received))
        return out

    def counts(self, sent: list[int]) -> list[int]:
        """Send the integer `sent[r]` to each rank r, and return those received, by rank."""
        ones = [1] * self.world
        return self.exchange(torch.tensor(sent, device=self.device), ones, ones).tolist()

    def everyones(self, rows: Tensor) -> Tensor:
        """All-gather: the rows of all ranks, concatenated, on the device of `rows`."""
        sizes, own = self.counts([len(rows)] * self.world), rows.to(self.device).contiguous()
        out = blank((sum(sizes), *rows.shape[1:]), own)
        self.swap([own] * self.world, out.split(sizes))
        return out.to(rows.device)

    def total(self, part: Tensor) -> Tensor:
        """All-reduce: the sum of `part` over all ranks, as a new tensor."""
        total = part.to(self._wire).clone(memory_format=torch.contiguous_format)
        with self._current_device():
            dist.all_reduce(total, group=self.group)
        return total.to(part.device)

    def sum(self, number: int) -> int:
        return int(self.total(torch.tensor([number], device=self.device)))

    def _current_device(self) -> Any:
        """NCCL works on the current GPU, which is the first unless it is set."""
        on_gpu = self.device.type == "cuda"
        return torch.cuda.device(self.device) if on_gpu else contextlib.nullcontext()
