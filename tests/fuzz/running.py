"""The command line of a fuzzer."""

import argparse
import faulthandler
import itertools
import signal
import time

from tests.decode.scan.capped import cap

_LONGEST_INPUT_S = 30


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
    faulthandler.register(signal.SIGPROF, chain=True)
    # On a busy machine, the clock of this limit runs ahead of `process_time`.
    cap(spare_bytes=1 << 30, cpu_seconds=2 * len(turns) * options.seconds + 30)
    for turn in turns:
        seen = fuzz(_seeds(options.first_seed, time.process_time() + options.seconds), **turn)
        print(*turn.get("kinds", ()), dict(seen), flush=True)


def _seeds(first, deadline):
    """One input that takes too long ends the run, with a traceback."""
    for seed in itertools.count(first):
        if time.process_time() > deadline:
            break
        signal.setitimer(signal.ITIMER_PROF, _LONGEST_INPUT_S)
        yield seed
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"Seeds {first:,} to {seed - 1:,}:", end=" ")
