import argparse
import subprocess

from tests.golden.samples import FOLDER, SAMPLES
from tests.support import designs
from tests.support.surveys import write_csv


def write_sample(name, seed, sizes, schemes):
    records = designs.draw(seed, sizes)
    columns = designs.columns(records)
    for prefix, (method, fay) in schemes.items():
        weights = zip(*(record["replicates"] for record in designs.replicated(records, method, fay, seed)), strict=True)
        columns |= {f"{prefix}_{r}": [f"{w:.6g}" for w in column] for r, column in enumerate(weights, 1)}
    write_csv(FOLDER / f"{name}.csv", columns)


parser = argparse.ArgumentParser(description="Regenerate the golden values with R.")
parser.add_argument("--samples", action="store_true", help="draw the CSV files again first")
if parser.parse_args().samples:
    for name, recipe in SAMPLES.items():
        write_sample(name, *recipe)
for script in sorted(FOLDER.glob("*.R")):
    if script.name != "designs.R":
        subprocess.run(["Rscript", script.name], cwd=FOLDER, check=True)
