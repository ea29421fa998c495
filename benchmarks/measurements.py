"""Time and memory to read measurements, as the file grows: python -m benchmarks.measurements

The baseline is the standard library splitting the same file into rows and keeping nothing.
"""

import csv
import json
import random
import tempfile
import time
import tracemalloc
from collections import deque
from pathlib import Path

from hedgebid_marketplace.offline.measurements import read_measurements


def write(path, rows):
    draw = random.Random(0)
    with path.open("w") as file:
        if path.suffix == ".csv":
            file.write("provider,latency_ms,status\n")
        for row in range(rows):
            run = {
                "provider": f"p{row % 10}",
                "latency_ms": round(draw.lognormvariate(6, 1), 2),
                "status": "ok" if draw.random() < 0.97 else "failed",
            }
            line = ",".join(map(str, run.values())) if path.suffix == ".csv" else json.dumps(run)
            file.write(line + "\n")


def only_split(path):
    with path.open() as file:
        deque(csv.reader(file) if path.suffix == ".csv" else map(json.loads, file), maxlen=0)


def cpu_seconds(action, path):
    start = time.process_time()
    action(path)
    return time.process_time() - start


def peak_bytes(path):
    tracemalloc.start()
    read_measurements(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    print("format       rows  CPU s  µs/row  x baseline  peak bytes/row")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("csv", "jsonl"):
            for rows in (100_000, 1_000_000):
                path = Path(folder, f"runs.{suffix}")
                write(path, rows)
                seconds = cpu_seconds(read_measurements, path)
                ratio = seconds / cpu_seconds(only_split, path)
                print(
                    f"{suffix:6} {rows:10,} {seconds:6.2f} {seconds / rows * 1e6:7.2f} "
                    f"{ratio:11.1f} {peak_bytes(path) / rows:15.0f}"
                )


if __name__ == "__main__":
    main()
