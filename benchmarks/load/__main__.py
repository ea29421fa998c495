import argparse
import asyncio
import logging

from benchmarks import load
from benchmarks.load import flood, overhead, soak, throughput, timing

PARTS = {
    module.__name__.rpartition(".")[2]: module
    for module in (overhead, throughput, timing, flood, soak)
}

parser = argparse.ArgumentParser(description=load.__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
chosen = parser.parse_args().parts or list(PARTS)
if unknown := set(chosen) - set(PARTS):
    parser.error(f"no such part: {', '.join(unknown)}")
logging.disable(logging.WARNING)
for name in chosen:
    print(f"\n{PARTS[name].__doc__.splitlines()[0]}", flush=True)
    asyncio.run(PARTS[name].main())
