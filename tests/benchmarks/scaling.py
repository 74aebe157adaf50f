"""Two Dask workers against one, on a simulation of about a minute: python tests/benchmarks/scaling.py"""

import sys

from distributed import LocalCluster

import scmadesign as sd

TARGET = 1.6


def simulate(workers, bits):
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, sd.dask_executor(cluster.scheduler_address) as executor:
        for budget in (2e7, bits):  # the first loads the kernels
            (point,) = sd.evaluate("huang", [10], min_errors=1e18, max_bits=budget, executor=executor).ber
    return point


def main():
    bits = 60 * 1e8 / simulate(1, 1e8).seconds
    one, two = simulate(1, bits), simulate(2, bits)
    assert one.bit_errors == two.bit_errors
    ratio = one.seconds / two.seconds
    print(f"one worker {one.seconds:.1f} s, two {two.seconds:.1f} s: {ratio:.2f} (target {TARGET})")
    return ratio < TARGET


if __name__ == "__main__":
    sys.exit(main())
