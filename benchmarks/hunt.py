"""Small random specs against brute force. No crash and no unflagged miss is the target.

usage: python benchmarks/hunt.py [COUNT [FIRST_SEED]]
"""

import multiprocessing
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed

from shared import ROOT

sys.path.append(str(ROOT / "tests"))


def main(count: int = 1000, first: int = 0) -> int:
    from random_specs import judge

    os.environ["SDSPEC_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    seeds, tally = range(first, first + count), Counter()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        tasks = {pool.submit(judge, seed): seed for seed in seeds}
        for task in as_completed(tasks):
            seed, (verdict, seen) = tasks[task], task.result()
            tally[verdict] += 1
            if verdict != "agrees":
                print(f"{seed}: {verdict}: {seen}", flush=True)
    print(", ".join(f"{number} {verdict}" for verdict, number in tally.most_common()))
    return int(bool(tally["missed"] or tally["crashed"]))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
