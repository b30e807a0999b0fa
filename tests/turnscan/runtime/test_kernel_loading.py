import subprocess
import sys

SCAN = """
import sys
from turnscan.commands import main
try:
    main(["reconstruct", *sys.argv[1:]])
finally:
    print("compiler" if "numba.np.arraymath" in sys.modules else "machine code only")
"""


def test_a_scan_runs_from_cached_kernels_without_the_compiler(clean_scan, tmp_path):
    """The first run may have to compile."""
    for _ in range(2):
        done = subprocess.run(
            [sys.executable, "-c", SCAN, clean_scan, "--out", tmp_path], capture_output=True, text=True
        )
        assert done.returncode == 0 and "Verdict: good" in done.stdout, done.stderr
        if done.stdout.endswith("machine code only\n"):
            return
    raise AssertionError("The second run started the compiler.")
