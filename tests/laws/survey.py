"""Try the laws on thousands of random problems, and print what was counted. Exits with 1 if any is broken.

python tests/laws/survey.py                    every law, in two processes
python tests/laws/survey.py live angle         the laws with either word in their names
python tests/laws/survey.py live --seed 12     one problem again, as a failing test suggests
python tests/laws/survey.py --scale 5          five times as many seeds
"""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent


def load_laws():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.path[:0] = [path for path in (str(HERE.parent), str(HERE.parent / "export")) if path not in sys.path]
    for path in sorted(HERE.glob("test_*.py")):
        import_module(path.stem)
    return import_module("trials").LAWS


def attempt(name, seed):
    start = sum(os.times()[:4])
    counts, report = import_module("trials").LAWS[name].attempt(seed)
    return counts, report, sum(os.times()[:4]) - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", help="parts of the names of the laws to try")
    parser.add_argument("--seed", type=int, help="try this seed alone")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of seeds")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    laws = [law for name, law in load_laws().items() if any(word in name for word in options.words or [""])]
    if not laws:
        parser.error("no law has such a name")
    total, broken = Counter(), False
    with ProcessPoolExecutor(options.processes, initializer=load_laws) as pool:
        for law in laws:
            seeds = range(max(1, round(options.scale * len(law.seeds["survey"]))))
            seeds = seeds if options.seed is None else [options.seed]
            counts, reports, seconds = zip(*pool.map(attempt, [law.name] * len(seeds), seeds))
            counts, reports = sum(counts, Counter()), list(filter(None, reports))
            print(f"{law.name}: broken in {len(reports)} of {len(seeds)} problems, {sum(seconds):.1f} CPU-seconds")
            if excused := counts["runs excused by a warning"]:
                print(f"  {excused} runs were excused by a warning, and {counts['runs that had to be right']} were not")
            reports += law.shortfalls(counts) if options.seed is None else []
            print("".join(f"  {report}\n" for report in reports), end="", flush=True)
            total += counts
            broken |= bool(reports)
    print("\nIn all (an option counts once for each problem in which it acted):")
    for name, count in sorted(total.items()):
        print(f"{count:9d}  {name}")
    return int(broken)


if __name__ == "__main__":
    sys.exit(main())
