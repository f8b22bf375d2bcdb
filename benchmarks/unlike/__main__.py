"""Every kind's tables, or those named."""

import argparse
import pkgutil
from importlib import import_module

from benchmarks import unlike

KINDS = [module.name for module in pkgutil.iter_modules(unlike.__path__) if not module.name.startswith("_")]

parser = argparse.ArgumentParser(description=unlike.__doc__)
parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
parser.add_argument("--seeds", type=int, default=10, help="how many plants (default: %(default)s)")
parser.add_argument("--first", type=int, default=0, help="the first seed")
args = parser.parse_args()
if unknown := set(args.kinds) - set(KINDS):
    parser.error(f"there is no kind {unknown.pop()!r}; choose from {', '.join(KINDS)}")
for kind in args.kinds or KINDS:
    import_module(f"benchmarks.unlike.{kind}").main(range(args.first, args.first + args.seeds))
