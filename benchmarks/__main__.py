"""Run every `bench_<name>.py`, or those named, and print a Markdown table. Exit 1 on a miss."""

import pkgutil
import sys
from importlib import import_module
from pathlib import Path

available = [
    module.name.removeprefix("bench_")
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.name.startswith("bench_")
]
if unknown := set(sys.argv[1:]) - set(available):
    sys.exit(f"Unknown benchmark {', '.join(unknown)}. Choose from: {', '.join(available)}.")

missed = False
for name in sys.argv[1:] or available:
    print(f"\n### {name}\n\n| Figure | Measured | Target | Detail |\n|---|---|---|---|")
    for row in import_module(f"{__package__}.bench_{name}").run():
        bounds = (("≥", row.at_least), ("≤", row.at_most))
        target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        target += "" if row.met else " **missed**"
        value = f"{float(f'{row.value:.3g}'):g} {row.unit}".replace(" ×", "×").strip()
        print(f"| {row.name} | {value} | {target} | {row.detail} |", flush=True)
        missed |= not row.met
sys.exit(missed)
