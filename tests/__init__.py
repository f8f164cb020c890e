import os

# As the command does, and before numpy is imported: its threads would spin on the cores that other tests need.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
