"""`make paper`: the paper's comparison and our ablation, on the six scenes. It resumes."""

from __future__ import annotations

import csv
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

from scenes import BUILD, RRLBS, SCORED, folder, print_table

#: Iteration limit, and seeds for each λ tried. These keep the whole to about an hour on two cores.
#: The slowest scenes come first, so that the cores finish together.
BUDGETS = {
    "urban-synthetic": (100, 1),
    "cuprite-synthetic": (100, 1),
    "jasper": (500, 2),
    "jasper-noisy": (300, 1),
    "samson": (300, 1),
    "samson-noisy": (300, 1),
}
NOISY = ["jasper-noisy", "samson-noisy"]


def compare(name: str, part: str, *options: str) -> dict[str, dict[str, str]]:
    """Run one comparison, and return each entry's row of means."""
    scene, output = folder(name), BUILD / "paper" / name / part
    command = [*RRLBS, "compare", scene / "scene.tif", "--reference", scene, "--output", output]
    subprocess.run(
        [*command, "--overwrite", "--workers", "1", *options], check=True, stdout=subprocess.DEVNULL
    )
    with open(output / "comparison.csv", newline="") as file:
        means = [row for row in csv.DictReader(file) if row["endmember"] == "mean"]
    return {f"{row['method']}, {row['variant']}".rstrip(", "): row for row in means}


def methods(name: str) -> dict[str, dict[str, str]]:
    """Compare every method. On a noisy scene, also run each without the screening for noise."""
    iterations, search_runs = BUDGETS[name]
    budget = ("--max-iterations", str(iterations), "--search-runs", str(search_runs))
    unscreened = ["--ablation"] if name in NOISY else []
    return compare(name, "methods", "--search", "--both-starts", *budget, *unscreened)


def ablation(name: str) -> dict[str, dict[str, str]]:
    """Take the default method apart, with its default iteration limit."""
    return compare(name, "ablation", "--methods", "rrlbs", "--ablation")


def show(results: dict[str, dict[str, dict[str, str]]]) -> None:
    """Print mean SAD / RMSE, a row for each entry and a column for each scene."""

    def cell(row: dict[str, str] | None) -> str:
        return f"{float(row['sad_mean']):.3f} / {float(row['rmse_mean']):.3f}" if row else ""

    labels = results[NOISY[0]]
    rows = [[label, *(cell(results[name].get(label)) for name in SCORED)] for label in labels]
    print_table(["Method", *SCORED], rows)


def main() -> None:
    """Run it all, two processes at a time."""
    began = time.monotonic()
    with ThreadPoolExecutor(2) as pool:
        for name in SCORED:
            folder(name)
        parts = [pool.map(part, BUDGETS) for part in (methods, ablation)]
        for results in parts:
            show(dict(zip(BUDGETS, results)))
    print(f"{(time.monotonic() - began) / 60:.0f} minutes. The pages are in {BUILD / 'paper'}.")


if __name__ == "__main__":
    main()
