"""`Ranks`: the few ways in which the processes of a group talk."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from hashgnn.scale.rows import blank


class Ranks:
    """Every method is collective. Tensors are on `device`, as the group's back end needs them."""

    def __init__(self, group: Any, device: torch.device) -> None:
        self.group, self.device = group, device
        self.rank, self.world = dist.get_rank(group), dist.get_world_size(group)

    def swap(self, outgoing: Sequence[Tensor], incoming: Sequence[Tensor]) -> int:
        """An all-to-all between contiguous tensors, with no staging. Returns the bytes sent."""
        incoming[self.rank].copy_(outgoing[self.rank])
        others = [rank for rank in range(self.world) if rank != self.rank]
        group: Any = self.group or dist.group.WORLD
        steps = [
            dist.P2POp(step, tensors[rank], dist.get_global_rank(group, rank), group)
            for step, tensors in ((dist.irecv, incoming), (dist.isend, outgoing))
            for rank in others
            if tensors[rank].numel()
        ]
        for request in dist.batch_isend_irecv(steps) if steps else ():
            request.wait()
        return sum(outgoing[rank].nbytes for rank in others)

    def exchange(self, rows: Tensor, sent: list[int], received: list[int]) -> Tensor:
        """Send `sent[r]` rows to each rank r, and return those received, ordered by rank."""
        out = blank((sum(received), *rows.shape[1:]), rows)
        self.swap(rows.contiguous().split(sent), out.split(received))
        return out

    def counts(self, sent: list[int]) -> list[int]:
        """What each rank has put in this one's place of its list."""
        ones = [1] * self.world
        return self.exchange(torch.tensor(sent, device=self.device), ones, ones).tolist()

    def everyones(self, rows: Tensor) -> Tensor:
        """The rows of all ranks, one after another, on the device of `rows`."""
        sizes, own = self.counts([len(rows)] * self.world), rows.to(self.device).contiguous()
        out = blank((sum(sizes), *rows.shape[1:]), own)
        self.swap([own] * self.world, out.split(sizes))
        return out.to(rows.device)

    def total(self, part: Tensor) -> Tensor:
        total = part.clone(memory_format=torch.contiguous_format)
        dist.all_reduce(total, group=self.group)
        return total

    def sum(self, number: int) -> int:
        return int(self.total(torch.tensor([number], device=self.device)))
