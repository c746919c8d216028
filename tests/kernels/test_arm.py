import re
from pathlib import Path

import llvmlite.binding as llvm
import pytest

from tests import support
from tests.kernels.arm import TRIPLE


@pytest.mark.slow
def test_all_kernels_compile_for_64_bit_arm():
    llvm.initialize_all_targets()
    try:
        llvm.Target.from_triple(TRIPLE)
    except RuntimeError:
        pytest.skip("this build of llvmlite cannot write code for ARM")
    here = Path(__file__).parent
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_OPT": "0"}
    output = support.prhmc(program=[here / "arm.py"], **generic).stdout
    products = {name: int(count) for name, count in map(str.split, output.splitlines())}
    sources = "".join(path.read_text() for path in (here.parents[1] / "prhmc").rglob("*.py"))
    declared = re.findall(r"^@(?:inner_)?kernel\(.*?^def (\w+)", sources, re.MULTILINE | re.DOTALL)
    assert set(declared) <= products.keys()
    assert products["dslash"] > 100  # of ARM's vector instructions for a product and a sum
