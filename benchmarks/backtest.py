"""The table in docs/backtest.md: python -m benchmarks.backtest [--markets N] [TRACE ...]

The traces are read from ../shared/traces. A result is worth 10.
"""

import argparse

from hedgebid_marketplace.offline.backtest import backtest
from hedgebid_marketplace.offline.measurements import read_measurements
from tests.support.outside import SHARED

CASES = {
    "sat11_hand": {"deadline": 1000},
    "swebench_models": {"deadline": 3600},
    "sandbox_start": {"deadline": 4, "delay_cost": 2},
    "llm_llama2_70b": {"deadline": 3},
}


def report(name, markets):
    path = SHARED / "traces" / f"{name}.csv"
    if not path.exists():
        print(f"skipped: ../shared/traces/{path.name} is absent")
        return
    result = backtest(read_measurements(path), value=10, markets=markets, **CASES[name])
    for reading, policies in ("known prices", result.known_prices), ("private", result.policies):
        print(f"{name}, {CASES[name]}, {reading}", flush=True)
        for policy, each in policies.items():
            times = (
                "missed" if t is None else f"{t:.3g}" for t in (each.median_time, each.p99_time)
            )
            print(
                f"  {policy:19} success {each.success:.1%} ({each.predicted_success:.1%} planned),"
                f" spend {each.spend:.2f}, median and p99 {' and '.join(times)},"
                f" revenue {each.revenue:.2f}, lead {each.lead:.3f} ±{each.error.lead:.3f}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="*", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--markets", type=int, default=50)
    options = parser.parse_args()
    for trace in options.traces or CASES:
        report(trace, options.markets)
