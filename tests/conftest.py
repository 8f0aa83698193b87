import gc
import importlib.metadata
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = [
    f"tests.fixtures.{name}"
    for name in ("commands", "compiling", "processes", "published", "tables")
]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of data sets and reference results that may not be redistributed."""
    folder = Path(os.environ.get("JSVAR_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        reason = "no reference data: set JSVAR_SHARED to the folder that holds it"
        (pytest.fail if os.environ.get("JSVAR_REQUIRE_SHARED") else pytest.skip)(reason)
    return folder.resolve()


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # the workers inherit it, and share it
        folder = tempfile.TemporaryDirectory(prefix="jsvar-cache-")
        config.add_cleanup(folder.cleanup)
        os.environ["JSVAR_CACHE"] = folder.name
        keys = tempfile.TemporaryDirectory(prefix="jsvar-key-")
        config.add_cleanup(keys.cleanup)
        os.environ["JSVAR_KEY"] = os.path.join(keys.name, "cluster.pem")
        # Workers share the cores: no idle BLAS thread may spin, and freed memory is used again.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
        os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**30))
        os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
    gc.set_threshold(100_000)  # JAX's traces make the default cost a tenth of the time
    # Compiling is most of the tests' time, and JAX 0.9 does it twice as fast without these.
    if importlib.metadata.version("jaxlib").startswith("0.9."):
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
