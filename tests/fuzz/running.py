"""The command line of a fuzzer."""

import argparse
import faulthandler
import itertools
import time

from tests.decode.scan.capped import cap


def main(fuzz, description, kinds=()):
    """Give `fuzz` one seed after another until time is up, with memory capped, and print what it returns."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seconds", type=int, default=600, help="of CPU time, for each kind")
    parser.add_argument("--first-seed", type=int, default=0)
    if kinds:
        parser.add_argument("--kinds", nargs="+", choices=kinds, default=kinds)
    options = parser.parse_args()
    turns = [{"kinds": (kind,)} for kind in options.kinds] if kinds else [{}]
    faulthandler.enable()
    cap(spare_bytes=1 << 30, cpu_seconds=len(turns) * options.seconds + 30)
    for turn in turns:
        seen = fuzz(_seeds(options.first_seed, time.process_time() + options.seconds), **turn)
        print(*turn.get("kinds", ()), dict(seen), flush=True)


def _seeds(first, deadline):
    return itertools.takewhile(lambda _: time.process_time() < deadline, itertools.count(first))
