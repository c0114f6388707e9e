"""Prints the CPU seconds of one epoch of the 4 × 256 network in PyTorch, on one thread.

The arguments are the rows, the features, the classes and the batch size. Starting up is not counted.
"""

import sys
import time

import torch  # type: ignore[import-not-found, unused-ignore]


def epoch(rows: int, features: int, classes: int, batch_size: int) -> float:
    torch.set_num_threads(1)
    x, y = torch.randn(rows, features), torch.randint(classes, (rows,))
    layers = []
    for width in [features, 256, 256, 256]:
        layers += [torch.nn.Linear(width, 256), torch.nn.ReLU()]
    network = torch.nn.Sequential(*layers, torch.nn.Linear(256, classes))
    optimiser = torch.optim.AdamW(network.parameters(), fused=True)
    loss = torch.nn.CrossEntropyLoss(weight=torch.ones(classes))
    start = time.process_time()
    for batch in torch.randperm(rows).split(batch_size):
        optimiser.zero_grad()
        loss(network(x[batch]), y[batch]).backward()
        optimiser.step()
    return time.process_time() - start


print(epoch(*map(int, sys.argv[1:])))
