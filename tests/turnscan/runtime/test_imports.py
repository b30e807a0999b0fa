import subprocess
import sys

PROGRAM = """
import sys
from turnscan.runtime.imports import import_lightly
import_lightly()
import numpy as np, scipy.ndimage, scipy.optimize, scipy.spatial
assert "numpy.f2py.crackfortran" not in sys.modules and "numpy.testing._private" not in sys.modules
np.testing.assert_equal(scipy.ndimage.label([1, 0, 1])[1], 2)
from importlib.metadata import version
from numpy.f2py.crackfortran import crackfortran
print(version("numpy") == np.__version__)
"""


def test_what_is_left_out_of_the_libraries_loads_when_it_is_wanted():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr
