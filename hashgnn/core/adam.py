"""An AdamW optimiser for the small networks that the library trains itself."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.optim.adamw import adamw


class Adam:
    """AdamW on a list of plain tensors, which it updates in place.

    It calls torch's functional form, because the optimiser class takes seconds to import the
    compiler. It also works under `no_grad` and in inference mode.

    Args:
        layers: The parameter tensors.
        memory: Adam's beta2, the decay rate of the second moment estimate.
        decay: The weight decay.
    """

    def __init__(self, layers: list[Tensor], memory: float, decay: float) -> None:
        self.layers, self.memory, self.decay = layers, memory, decay
        self.first, self.second = ([torch.zeros_like(layer) for layer in layers] for _ in range(2))
        self.fused = layers[0].device.type in ("cpu", "cuda")
        place = layers[0].device if self.fused else "cpu"
        self.clocks = [torch.zeros((), dtype=torch.float32, device=place) for _ in layers]

    def step(self, rate: float, loss: Callable[..., Tensor], *inputs: Tensor) -> None:
        """Take one step on the gradient of `loss(layers, *inputs)`, at learning rate `rate`."""
        with torch.inference_mode(False), torch.enable_grad():
            copies = [_recordable(layer).detach().requires_grad_() for layer in self.layers]
            gradients = torch.autograd.grad(loss(copies, *map(_recordable, inputs)), copies)
        self.apply(rate, [gradient.contiguous() for gradient in gradients])

    def apply(self, rate: float, gradients: list[Tensor]) -> None:
        """Take a step with gradients that the caller has computed."""
        adamw(
            self.layers, gradients, self.first, self.second, [], self.clocks,
            fused=self.fused, amsgrad=False, maximize=False,
            beta1=0.9, beta2=self.memory, eps=1e-8, lr=rate, weight_decay=self.decay,
        )  # fmt: skip


def _recordable(tensor: Tensor) -> Tensor:
    """The tensor, or a copy if it is an inference tensor, which autograd cannot save."""
    return tensor.clone() if tensor.is_inference() else tensor
