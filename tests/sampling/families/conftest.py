import sys
from pathlib import Path

# The harness of the one and the tables of the other serve here too.
sys.path += [str(Path(__file__).parents[2] / name) for name in ("sampling/exactness", "families")]
