"""Runs exported networks in NumPy, and writes files as PyTorch would, for mordell to import.

The arguments are the command that starts mordell. The layers here follow PyTorch's documentation,
and share no code with mordell's.
"""

import json
import subprocess
import sys

import numpy as np
from safetensors.numpy import load_file, save_file

MORDELL = sys.argv[1:]


def run(sql):
    return subprocess.run([*MORDELL, "--format", "ndjson", "-c", sql], capture_output=True, text=True, check=False)


def column(sql):
    result = run(sql)
    assert result.returncode == 0, result.stderr
    return np.array([json.loads(line)["x"] for line in result.stdout.splitlines()])


def execute(sql):
    result = run(sql)
    assert result.returncode == 0, result.stderr


def assert_fails(sql, expected):
    result = run(sql)
    assert result.returncode == 1 and expected in result.stderr, result.stderr


def softmax(logits):
    powers = np.exp(logits - logits.max(axis=1, keepdims=True))
    return powers / powers.sum(axis=1, keepdims=True)


def perceptron(tensors, x):
    for layer in range(0, len(tensors), 2):
        x = (np.maximum(x, 0) if layer else x) @ tensors[f"{layer}.weight"].T + tensors[f"{layer}.bias"]
    return x


def convolutional(tensors, x):
    layer = 0
    while f"{layer}.weight" in tensors:
        weight = tensors[f"{layer}.weight"]
        size = weight.shape[2]
        padded = np.pad(x, [(0, 0), (0, 0), (size // 2, size // 2)])
        windows = np.lib.stride_tricks.sliding_window_view(padded, size, axis=2)[:, :, :: 2 if layer else 1]
        x = np.maximum(np.einsum("rclk,ock->rol", windows, weight) + tensors[f"{layer}.bias"][:, None], 0)
        mean, variance, scale, shift = (
            tensors[f"{layer + 2}.{part}"][:, None] for part in ["running_mean", "running_var", "weight", "bias"]
        )
        x = (x - mean) / np.sqrt(variance + 1e-5) * scale + shift
        layer += 3
    return x[:, :, 0] @ tensors[f"{layer + 1}.weight"].T + tensors[f"{layer + 1}.bias"]


def predictions(model, name="probabilities", options=""):
    return column(f"SELECT {name} AS x FROM predict('{model}', 't'{options}) ORDER BY curve")


def export(model, options):
    execute(f"SELECT * FROM train('{model}', 't', epochs => 3, {options})")
    execute(f"SELECT * FROM export_model('{model}', '{model}.safetensors')")
    return load_file(f"{model}.safetensors")


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4)


FEATURES = "features => ['ln(conductor)', 's0(curve, [100, 1000])']"
execute("CREATE TABLE t AS SELECT curve, conductor, analytic_rank(curve) AS rank FROM height_curves(1e4)")
features = column("SELECT array_prepend(ln(conductor), s0(curve, [100, 1000])) AS x FROM t ORDER BY curve")

# No row has an odd label, so the exported layers must also rule those classes out.
dense = export("dense", f"{FEATURES}, label => '2 * rank', hidden => [16, 8]")
assert_close(softmax(perceptron(dense, features)), predictions("dense"))
execute("SELECT * FROM import_model('copy', 'dense.safetensors')")
for options in ["", ", balanced => true"]:
    assert_close(predictions("copy", options=options), predictions("dense", options=options))

number = export("number", f"{FEATURES}, task => 'regression', hidden => [8]")
assert_close(perceptron(number, features)[:, 0], predictions("number", "predicted_value"))

conv = export("conv", "kind => 'cnn', bound => 200, channels => 6, kernel_size => 5")
primes = column("SELECT p AS x FROM primes(200) ORDER BY p")
traces = column("SELECT aplist(curve, 200) AS x FROM t ORDER BY curve")
sizes = column("SELECT log10(conductor) - 6 AS x FROM t ORDER BY curve")
positions = 2 * np.log(primes / 2) / np.log(200 / 2) - 1
channels = np.stack(np.broadcast_arrays(traces / np.sqrt(primes), sizes[:, None], positions), axis=1)
assert_close(softmax(convolutional(conv, channels)), predictions("conv"))

# A file that PyTorch saves has no description, and may have other types of float.
save_file({**conv, "2.num_batches_tracked": np.array(7)}, "plain.safetensors")
execute("SELECT * FROM import_model('copy', 'plain.safetensors', kind => 'cnn', bound => 200)")
assert_close(predictions("copy"), predictions("conv"))
execute("SELECT * FROM import_model('scaled', 'plain.safetensors', kind => 'cnn', bound => 200, scaling => 's0')")
channels[:, 0] = 10 * traces * np.log(primes) / primes
assert_close(softmax(convolutional(conv, channels)), predictions("scaled"))

random = np.random.default_rng(1)
shapes = {"0.weight": (5, 3), "0.bias": 5, "2.weight": (4, 5), "2.bias": 4, "4.weight": (2, 4), "4.bias": 2}
theirs = {name: random.uniform(-0.5, 0.5, shape) for name, shape in shapes.items()}
IMPORT = f"SELECT * FROM import_model('theirs', 'plain.safetensors', {FEATURES}, labels => ['yes', 'no'])"
save_file(theirs, "plain.safetensors")
execute(IMPORT)
expected = softmax(perceptron(theirs, features))
assert_close(predictions("theirs"), expected)
assert (predictions("theirs", "predicted_rank") == np.where(expected[:, 0] >= 0.5, "yes", "no")).all()

for name, tensor in theirs.items():
    save_file({other: theirs[other] for other in theirs if other != name}, "plain.safetensors")
    assert_fails(IMPORT, f'the tensor "{name}" is missing')
    save_file({**theirs, name: np.concatenate([tensor, tensor])}, "plain.safetensors")
    assert_fails(IMPORT, f'the tensor "{name}" has the shape')
for name, tensor, expected in [
    ("2.weight", np.zeros((4, 6)), 'the tensor "2.weight" has the shape [4, 6], but its layer needs [4, 5]'),
    ("2.bias", np.full(4, np.nan), 'the tensor "2.bias" must hold finite'),
    ("1.weight", np.zeros(5), 'the tensor "1.weight" belongs to no layer'),
]:
    save_file({**theirs, name: tensor}, "plain.safetensors")
    assert_fails(IMPORT, expected)

save_file(theirs, "plain.safetensors")
assert_fails("SELECT * FROM import_model('theirs', 'plain.safetensors')", "give features")
execute("SELECT * FROM import_model('short', 'plain.safetensors', features => ['s0(curve, [100, 1000])'])")
assert_fails("SELECT * FROM predict('short', 't')", "the features give 2 numbers a row, but the model reads 3")
