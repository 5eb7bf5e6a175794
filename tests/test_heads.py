"""The written-out backpropagation and its optimiser, against autograd and torch's AdamW."""

import pytest
import torch
from torch.testing import assert_close

from hashgnn.core.hashing import generator
from hashgnn.heads import network
from hashgnn.heads.training import Training


def plain_outputs(layers, h):
    for depth, (weight, bias) in enumerate(zip(layers[::2], layers[1::2], strict=True)):
        h = (torch.nn.functional.silu(h) if depth else h) @ weight + bias
    return h


@pytest.mark.parametrize("members", [0, 3])
def test_training_takes_the_steps_of_adamw(members):
    inputs, truth = torch.randn(50, 9, generator=torch.Generator().manual_seed(0)).split([7, 2], 1)
    start = network.initial_layers((7, 6, 5, 2), generator(0), inputs.device, members)
    training, layers = Training(start, 8, 0.1, 0.3), [t.clone().requires_grad_() for t in start]
    optimizer = torch.optim.AdamW(layers, betas=(0.9, 0.99), weight_decay=0.3)
    for step in range(8):
        optimizer.zero_grad()
        ((plain_outputs(layers, inputs) - truth).square().sum() / 2).backward()
        training.backward(training.forward(inputs) - truth)
        assert_close(training.gradients, [t.grad for t in layers], atol=1e-3, rtol=1e-3)
        optimizer.param_groups[0]["lr"] = 0.1 * min(20 * step / 8 + 0.05, 1 - step / 8)
        optimizer.step()
        training.step()
    assert_close(training.layers, [t.detach() for t in layers], atol=1e-4, rtol=0)
