"""Lions' fertility over age (Packer, Tatar and Collins 1998, digitised by Colchero): the eleven curves, ranked.

python models/lion_fertility.py [--figures DIR]
"""

import argparse
from pathlib import Path

import bafta_pymc as bp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--figures", type=Path, metavar="DIR")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    lions = bp.datasets.published("lion")
    as_in_r = bp.bafta(lions, model="quadratic", seed=args.seed)
    print(
        as_in_r,
        "R BaFTA 1.0.0 gives gamma a 95% interval of (0.0089, 0.021), and b2 an SD of 0.64.\n",
        sep="\n",
    )
    fits = bp.fit_many(lions, list(bp.fertility.curves())[:11], seed=args.seed).fits()
    average = bp.fertility.average(fits)
    print(bp.compare(fits).round(2).to_string(), average, bp.describe(average.quantities()).round(2), sep="\n\n")
    if args.figures:
        args.figures.mkdir(parents=True, exist_ok=True)
        average.plot().savefig(args.figures / "lions.png")
        for number, kind in enumerate(("traces", "density", "fertility", "predictive"), 1):
            as_in_r.plot(kind).savefig(args.figures / f"lions_figure_{number}.png")


if __name__ == "__main__":
    main()
