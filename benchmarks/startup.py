"""`sellby solve example1` against merely importing its libraries, and `--help` against it."""

from harness import judge, python, show, timed

REPEATS = 9


def main():
    imports, _ = timed(python, "-c", "import pyomo.environ, cyipopt, pandas", repeats=REPEATS)
    solving, _ = timed(python, "-m", "sellby", "solve", "example1", repeats=REPEATS)
    helping, _ = timed(python, "-m", "sellby", "--help", repeats=REPEATS)
    show("importing Pyomo, cyipopt and pandas", f"{imports:.2f} s")
    show("sellby solve example1", f"{solving:.2f} s")
    show("sellby --help", f"{helping:.2f} s")
    judge("solving over importing", solving / imports, at_most=2)
    judge("--help over solving", helping / solving, at_most=0.3)


if __name__ == "__main__":
    main()
