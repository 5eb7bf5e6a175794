"""The small network that turns pair features into a score."""

import warnings
from typing import NamedTuple

import torch
from torch import Tensor

_HIDDEN, _BATCH = 48, 512
_SCHEDULE = ((0.01, 200), (0.002, 100))  # Learning rates, and about how many steps at each.


class Head(NamedTuple):
    """One hidden layer on standardised features. Plain tensors, so it is stored without pickle."""

    mean: Tensor
    scale: Tensor
    hidden: Tensor
    hidden_bias: Tensor
    output: Tensor
    output_bias: Tensor

    def __call__(self, features: Tensor) -> Tensor:
        with torch.autocast(features.device.type, enabled=False):
            h = torch.addmm(self.hidden_bias, (features - self.mean) / self.scale, self.hidden)
            return h.relu_() @ self.output + self.output_bias

    def to(self, device: torch.device) -> "Head":
        return Head(*(part.to(device) for part in self))


def fit_head(features: Tensor, labels: Tensor, seed: int) -> Head:
    """Train on CPU tensors. `seed` is below 2**32."""
    from sklearn.neural_network import MLPClassifier
    from threadpoolctl import threadpool_limits

    mean, spread = features.mean(0), features.std(0)
    scale = torch.where(spread > 1e-6, spread, 1)
    batch = min(_BATCH, len(labels))
    network = MLPClassifier(
        (_HIDDEN,), alpha=0.5, batch_size=batch, random_state=seed, warm_start=True
    )
    inputs = ((features - mean) / scale).numpy()
    for rate, steps in _SCHEDULE:
        epochs = -(-steps * batch // len(labels))
        network.set_params(learning_rate_init=rate, max_iter=epochs, n_iter_no_change=epochs)
        # These products are too small to share, and idle BLAS threads spin on the other cores.
        with warnings.catch_warnings(), threadpool_limits(1, "blas"):
            warnings.filterwarnings("ignore", "Stochastic Optimizer: Maximum iterations")
            warnings.filterwarnings("error", "Training interrupted")  # It would swallow a Ctrl-C.
            try:
                network.fit(inputs, labels.numpy())
            except UserWarning as interrupt:
                raise KeyboardInterrupt from interrupt
    (hidden, output), (hidden_bias, output_bias) = network.coefs_, network.intercepts_
    return Head(
        mean, scale, *map(torch.from_numpy, (hidden, hidden_bias, output[:, 0], output_bias))
    )
