"""Prints the CPU seconds of one epoch of a network in PyTorch, on one thread.

The arguments are the network, `mlp` or `cnn`, and then the rows, the length of a row, the classes and
the batch size. Only the training loop is counted.
"""

import sys
import time
from typing import Any

import torch  # type: ignore[import-not-found, unused-ignore]
from torch import nn  # type: ignore[import-not-found, unused-ignore]

CHANNELS = 32
KERNEL_SIZE = 9


def perceptron(features: int, classes: int) -> Any:
    layers = []
    for width in [features, 256, 256, 256]:
        layers += [nn.Linear(width, 256), nn.ReLU()]
    return nn.Sequential(*layers, nn.Linear(256, classes))


def convolutional(length: int, classes: int) -> Any:
    blocks = [(3, KERNEL_SIZE, 1)]
    while length > 1:
        blocks.append((CHANNELS, min(KERNEL_SIZE, 2 * length - 1), 2))
        length = (length + 1) // 2
    layers = []
    for inputs, size, stride in [*blocks, (CHANNELS, 1, 1), (CHANNELS, 1, 1)]:
        layers += [nn.Conv1d(inputs, CHANNELS, size, stride, size // 2), nn.ReLU(), nn.BatchNorm1d(CHANNELS)]
    return nn.Sequential(*layers, nn.Flatten(), nn.Linear(CHANNELS, classes))


def epoch(kind: str, rows: int, length: int, classes: int, batch_size: int) -> float:
    torch.set_num_threads(1)
    if kind == "mlp":
        network, x = perceptron(length, classes), torch.randn(rows, length)
    else:
        network, x = convolutional(length, classes), torch.randn(rows, 3, length)
    y = torch.randint(classes, (rows,))
    optimiser = torch.optim.AdamW(network.parameters(), fused=True)
    loss = nn.CrossEntropyLoss(weight=torch.ones(classes))
    start = time.process_time()
    for batch in torch.randperm(rows).split(batch_size):
        optimiser.zero_grad()
        loss(network(x[batch]), y[batch]).backward()
        optimiser.step()
    return time.process_time() - start


print(epoch(sys.argv[1], *map(int, sys.argv[2:])))
