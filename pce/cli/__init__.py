"""The `pce` command."""

import argparse
import csv
import sys
import tomllib

import numpy as np

from quadrature import laws

from ..fitting import fit
from . import demo
from .summary import summary


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="pce")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo").add_argument("--json", action="store_true")
    fitting = commands.add_parser("fit")
    fitting.add_argument("runs")
    fitting.add_argument("--study", required=True)
    fitting.add_argument("--json", action="store_true")
    args = parser.parse_args(argv)
    if args.command == "demo":
        print(summary({"y(10)": demo.demo()}, as_json=args.json))
        return 0
    try:
        with open(args.study, "rb") as study, open(args.runs, newline="") as runs:
            table, rows = tomllib.load(study)["inputs"], list(csv.reader(runs))
        inputs = {name: getattr(laws, entry.pop("law"))(**entry) for name, entry in table.items()}
        columns = dict(zip(rows[0], np.array(rows[1:], float).T, strict=True))
        fits = {name: fit(columns, y, inputs) for name, y in columns.items() if name not in inputs}
    except (OSError, ValueError) as error:
        print(f"pce: {error}", file=sys.stderr)
        return 1
    print(summary(fits, as_json=args.json))
    return 0
