import argparse
import asyncio
import importlib
import logging

from benchmarks import load

PARTS = (
    "latency",
    "throughput",
    "timing",
    "neighbours",
    "storage",
    "cluster",
    "fleet",
    "flood",
    "soak",
)

parser = argparse.ArgumentParser(description=load.__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
chosen = parser.parse_args().parts or PARTS
if unknown := set(chosen) - set(PARTS):
    parser.error(f"no such part: {', '.join(unknown)}")
logging.disable(logging.WARNING)
for name in chosen:
    part = importlib.import_module(f"benchmarks.load.{name}")
    print(f"\n{part.__doc__.splitlines()[0]}", flush=True)
    asyncio.run(part.main())
