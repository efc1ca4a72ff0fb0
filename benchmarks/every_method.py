"""Every method side by side, from one `compare` command a data set.

Usage: python benchmarks/every_method.py [stations] [heaton] [suited]

`suited` repeats two methods on Heaton, under the options that suit them.
"""

import csv
import sys

from harness import command, print_table, reference

from geokrig.methods.registry import METHODS

SHOWN = ["rmse", "crps", "coverage", "fit_seconds", "predict_seconds", "peak_mb"]
EVERY = [word for name in METHODS if name != "auto" for word in ("-m", name)]


def compared(*arguments):
    run = command("compare", *arguments, "--cov", "exponential", "--timeout", 300)
    rows = [
        [f"`{row['method']}`", *(row[c] and float(row[c]) for c in SHOWN), row["error"]]
        for row in csv.DictReader(run.stdout.splitlines())
    ]
    print_table(["method", *SHOWN, "error"], rows)


def on_heaton(*options):
    train, test = (reference(f"data/heaton_{part}.csv") for part in ("train", "test"))
    compared(train, "--test", test, *options)


def stations():
    compared(reference("data/anom1962.csv"), *EVERY)


def heaton():
    on_heaton(*EVERY)


def suited():
    on_heaton("-m", "taper", "--trend", "linear")
    on_heaton("-m", "spde", "--anisotropy")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (stations, heaton, suited)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
