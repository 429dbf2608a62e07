"""Real curves that R's packages hold."""

import io
import shutil
import subprocess

import pandas as pd


def from_r(expression):
    """Give the table that an R expression makes, or None if R or its package is lacking."""
    if not shutil.which("Rscript"):
        return None
    program = f"write.csv({expression}, row.names = FALSE)"
    done = subprocess.run(["Rscript", "-e", program], capture_output=True, text=True, check=False)
    return None if done.returncode else pd.read_csv(io.StringIO(done.stdout))
