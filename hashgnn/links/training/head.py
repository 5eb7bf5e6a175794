"""The small network that turns pair features into a score."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hashgnn.core.progress import track
from hashgnn.heads import network
from hashgnn.heads.scaling import Scaling
from hashgnn.heads.training import Training
from hashgnn.links.training.examples import Examples

_HIDDEN, _BATCH = (64, 32), 1024
_EPOCHS, _FEWEST_STEPS = 6, 150
# The limit on steps grows with the graph, so training stays a small share of the fit.
_MOST_STEPS, _LINKS_A_STEP = (1500, 2500), 250
# With more than `_PLENTY` examples per input feature, overfitting is less of a risk. The learning
# rate then rises, the weight decay falls, and a small graph needs fewer steps.
_RATE, _DECAY, _PLENTY = 0.006, 0.4, 3000
_LINEAR_SHARE = 0.1  # A count feature's log threshold is this quantile of its non-zero magnitudes.


class Head(NamedTuple):
    """An MLP with two hidden layers. Its fields are plain tensors, so it is stored without pickle.

    Attributes:
        log_thresholds: For each count feature, the magnitude at which its transform turns from
            linear to logarithmic.
        mean: The mean of each input, after that transform.
        scale: The standard deviation of each input, as in `Scaling`.
        first: The first layer's weights. The remaining fields are the other weights and biases.
    """

    log_thresholds: Tensor
    mean: Tensor
    scale: Tensor
    first: Tensor
    first_bias: Tensor
    second: Tensor
    second_bias: Tensor
    output: Tensor
    output_bias: Tensor

    def __call__(self, count_features: Tensor, bounded_features: Tensor) -> Tensor:
        inputs = Scaling(self.mean, self.scale).apply_(
            _compressed(count_features, bounded_features, self.log_thresholds)
        )
        return network.outputs(self[3:], inputs.t())[:, 0]


def fit_head(examples: Examples, num_links: int, rng: np.random.Generator) -> Head:
    """Train a head on the examples' device. Torch's global generator is not used."""
    count = len(examples.truth)
    sizes = examples.count_features[:, :: max(1, count // 8192)].abs().sort(1).values
    zeros = (sizes == 0).sum(1, keepdim=True)
    places = (zeros + (sizes.size(1) - zeros) * _LINEAR_SHARE).long().clamp(max=sizes.size(1) - 1)
    log_thresholds = sizes.gather(1, places)
    log_thresholds = torch.where(log_thresholds > 0, log_thresholds.clamp(min=1e-12), 1)
    inputs = _compressed(examples.count_features, examples.bounded_features, log_thresholds)
    scaling = Scaling.of_each(inputs, 1)
    table = torch.cat([scaling.apply_(inputs), examples.offsets[None], examples.truth[None]])
    return Head(log_thresholds, *scaling, *_train(table.t().contiguous(), num_links, rng))


def _train(table: Tensor, num_links: int, rng: np.random.Generator) -> list[Tensor]:
    """Minimise the logistic loss. A row of `table` is an example's inputs, offset and label."""
    device, count = table.device, len(table)
    size = min(count, _BATCH, max(256, count // 128))
    plenty = max(1, count / (_PLENTY * (table.size(1) - 2)))
    most = max(num_links // _LINKS_A_STEP, int(_MOST_STEPS[0] / plenty ** (1 / 3)))
    steps = min(max(_EPOCHS * count // size, _FEWEST_STEPS), most, _MOST_STEPS[1])
    batches = torch.from_numpy(rng.integers(count, size=(steps, size))).to(device)
    layers = network.initial_layers((table.size(1) - 2, *_HIDDEN, 1), rng, device)
    training = Training(layers, steps, _RATE * min(plenty, 4), _DECAY / plenty**2)
    for batch in track(batches.unbind(), "training steps"):
        inputs, offsets, truth = table.index_select(0, batch).tensor_split([-2, -1], 1)
        # The loss is summed over the batch. Adam's steps do not depend on its scale.
        training.backward(training.forward(inputs).add_(offsets).sigmoid_().sub_(truth))
        training.step()
    return [layer.clone() for layer in training.layers]


def _compressed(count_features: Tensor, bounded_features: Tensor, log_thresholds: Tensor) -> Tensor:
    """Map each count feature x to `sign(x) * log(1 + |x| / threshold)`, and append the rest."""
    return torch.cat(
        [
            (count_features.abs().div_(log_thresholds).add_(1)).log_().copysign_(count_features),
            bounded_features,
        ]
    )
