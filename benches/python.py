"""Times `mordell.aplist` beside a loop over PARI's `ellap`, and a large result on its way to pandas."""

import os
import random
import subprocess
import tempfile
import time

import mordell
import pandas

CURVES, PEER_CURVES, BOUND = 100_000, 500, 10_000

QUERIES = [
    "SELECT id, curve, x FROM t",
    "SELECT id, curve, x, n FROM t",
]


def time_aplist(db: mordell.Connection) -> None:
    rng = random.Random(1)
    curves = [[rng.randrange(-(10**6), 10**6), rng.randrange(1, 10**9)] for _ in range(CURVES)]
    start, cpu_start = time.perf_counter(), time.process_time()
    traces = db.aplist(curves, BOUND)
    wall, cpu = time.perf_counter() - start, time.process_time() - cpu_start

    script = f"""P = primes([2, {BOUND}]); start = getabstime();
        A = apply(e -> my(E = ellminimalmodel(ellinit(e))); [ellap(E, p) | p <- P], {curves[:PEER_CURVES]});
        print(getabstime() - start); print(A)\n"""
    command = ["gp", "-qf", "-s", "500M"]
    peer = subprocess.run(command, input=script, capture_output=True, text=True, check=True)
    milliseconds, peer_traces = peer.stdout.splitlines()
    assert peer_traces == str(traces[:PEER_CURVES].tolist())
    peer_seconds = int(milliseconds) / 1000 * CURVES / PEER_CURVES
    print(
        f"aplist: {wall:.2f} s, {cpu:.2f} CPU s; ellap would take {peer_seconds:.0f} s, "
        f"which is {peer_seconds / wall:.0f} and {peer_seconds / cpu:.0f} times as long"
    )


def time_pandas(db: mordell.Connection) -> None:
    db.sql("""CREATE TABLE t AS SELECT value AS id, '[1,' || value || ']' AS curve, value / 7.0 AS x,
        exact_number(value) * 10^20 AS n FROM range(1000000)""")
    for query in QUERIES:
        start = time.perf_counter()
        frame: pandas.DataFrame = db.sql(query).to_pandas()
        print(f"{query}: {len(frame):,} rows in {time.perf_counter() - start:.2f} s")


os.environ["MORDELL_TABLE_CACHE"] = "off"
with tempfile.TemporaryDirectory() as folder, mordell.connect(folder) as connection:
    time_aplist(connection)
    time_pandas(connection)
