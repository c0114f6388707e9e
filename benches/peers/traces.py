"""Prints the CPU seconds that sagebrush takes to list traces on one thread.

The arguments are the bound on the primes, and then the curves as lists of a-invariants.
It prints nothing if a coefficient is too large for sagebrush.
"""

import importlib
import json
import sys
import time

ap = importlib.import_module("sagebrush.ap")
curves: list[list[int]] = [json.loads(text) for text in sys.argv[2:]]
curves = [[0] * (5 - len(curve)) + curve for curve in curves]
start = time.process_time()
try:
    ap.aplist_many(curves, int(sys.argv[1]), threads=1)
except OverflowError:
    sys.exit()
print(time.process_time() - start)
