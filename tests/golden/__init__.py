"""Values from R's survey package, on samples from `tests.support.designs`. The tests themselves need no R.

Each script NAME.R sources designs.R and writes NAME.json. To run them all:

    .venv/bin/python -m tests.golden

Add `--samples` to draw the CSV files again first. It takes Rscript with the packages survey and jsonlite.
"""
