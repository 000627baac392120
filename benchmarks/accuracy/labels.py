"""Do labels help? An operator labels the first half of each real recording's verdicts, and the second half is scored.

The operator calls a verdict a false alarm, once it has ended, if none of the recording's labels explains it.
"""

import argparse
from collections import Counter
from functools import partial

from benchmarks.accuracy import loop


def compare(case):
    """The counts without and with the operator. `unexplained` counts the second half only."""
    untouched, history, first, judge = case.load()
    detect = partial(loop.detect, case, untouched, history, first)
    plain = detect()
    middle = sorted(it.detected for it in plain)[len(plain) // 2]

    def is_false(verdict):
        return verdict.detected < middle and judge([verdict], [])["unexplained"] > 0

    def count(verdicts):
        found = judge(verdicts, [])
        found["unexplained"] = judge([it for it in verdicts if it.detected >= middle], [])["unexplained"]
        return found + Counter(labelled=sum(map(is_false, verdicts)))

    return count(plain), count(detect(operator=is_false) if any(map(is_false, plain)) else plain)


def show(name, before, after):
    right = [it["EA right"] + it["SDA right"] for it in (before, after)]
    print(
        f"{name:18}{after['labelled']:3} false alarms labelled; unexplained in the second half "
        f"{before['unexplained']} -> {after['unexplained']}; visible labels found {right[0]} -> {right[1]}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", help="all by default")
    totals = Counter(), Counter()
    for one in loop.cases(["real", *parser.parse_args().recordings]):
        show(one.name, *(counts := compare(one)))
        totals = totals[0] + counts[0], totals[1] + counts[1]
    show("all", *totals)
