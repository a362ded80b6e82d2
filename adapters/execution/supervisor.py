"""
The program that runs attempts at simulations, one at a time and detached from the driver.

Scripts of jobs that are waiting in a queue name this file, so it must stay where it is.

    supervisor.py CLAIM JOB_NAME    in a batch job. Its orders are beside the claim
    supervisor.py FOLDER            anywhere else. Orders come on standard input; the folder is only for `ps`
"""

import importlib
import os
import sys
import types
from pathlib import Path

if __name__ == "__main__":
    # Under a name of its own, this package loads without asktell, and so without NumPy.
    package = sys.modules["asktell_execution"] = types.ModuleType("asktell_execution")
    package.__path__ = [str(Path(__file__).parent)]
    os._exit(importlib.import_module("asktell_execution.supervising.supervisor").main(*sys.argv[1:]))
