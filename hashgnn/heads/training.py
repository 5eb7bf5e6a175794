"""Training a network, or an ensemble, with AdamW.

The networks are so small that kernel launches dominate the cost of a step. So backpropagation is
written by hand, without autograd, and all parameters are views of one tensor, which the optimiser
updates at once.
"""

import torch
from torch import Tensor
from torch.nn.functional import silu

from hashgnn.core.adam import Adam


class Training:
    """The state of one training run. For each batch, call `forward`, `backward` and `step`.

    The learning rate warms up to about `rate` over the first 5% of the `steps`, and then falls
    linearly to 0. `decay` is the weight decay.

    Attributes:
        layers: The parameters, which start as copies of the given ones.
        gradients: The gradient of each parameter. A penalty's gradient may be added before `step`.
    """

    def __init__(self, layers: list[Tensor], steps: int, rate: float, decay: float) -> None:
        parameters = torch.cat([layer.flatten() for layer in layers])
        self._gradient, self._adam = torch.zeros_like(parameters), Adam([parameters], 0.99, decay)
        self.layers, self.gradients = _views(parameters, layers), _views(self._gradient, layers)
        self._rates = (rate * min(20 * i / steps + 0.05, 1 - i / steps) for i in range(steps))
        self._inputs: list[Tensor] = []  # The input of each layer.
        self._sums: list[Tensor] = []  # The output of each layer, before the activation.

    def forward(self, inputs: Tensor) -> Tensor:
        """Run the network, and keep the activations for `backward`.

        The result is `[rows, outputs]`, or `[members, rows, outputs]` for an ensemble.
        """
        ensemble = self.layers[0].dim() == 3
        affine = torch.baddbmm if ensemble else torch.addmm
        self._inputs = [inputs.expand(len(self.layers[0]), -1, -1) if ensemble else inputs]
        self._sums = []
        with torch.autocast(inputs.device.type, enabled=False):
            for weight, bias in zip(self.layers[::2], self.layers[1::2], strict=True):
                if self._sums:
                    self._inputs.append(silu(self._sums[-1]))
                self._sums.append(affine(bias, self._inputs[-1], weight))
        return self._sums[-1]

    def backward(self, slopes: Tensor) -> None:
        """Set `gradients` from `slopes`, the loss's gradient with respect to `forward`'s result."""
        product = torch.bmm if slopes.dim() == 3 else torch.mm
        with torch.autocast(slopes.device.type, enabled=False):
            for depth in reversed(range(len(self._sums))):
                product(self._inputs[depth].mT, slopes, out=self.gradients[2 * depth])
                torch.sum(slopes, -2, slopes.dim() == 3, out=self.gradients[2 * depth + 1])
                if depth:
                    slopes = product(slopes, self.layers[2 * depth].mT)
                    slopes = torch.ops.aten.silu_backward(slopes, self._sums[depth - 1])

    def step(self) -> None:
        self._adam.apply(next(self._rates), [self._gradient])


def _views(flat: Tensor, like: list[Tensor]) -> list[Tensor]:
    """Split a flat tensor into views with the shapes of the tensors in `like`."""
    parts = flat.split([layer.numel() for layer in like])
    return [part.view(layer.shape) for part, layer in zip(parts, like, strict=True)]
