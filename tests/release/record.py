"""Store this version's interface, files and pickles: python -m tests.release.record

What a release recorded is never written again, so set the new version first.
"""

import gzip
import pickle

from safetensors.torch import save_file

import hashgnn
from tests.release import interface
from tests.release.test_files import KINDS
from tests.release.test_pickles import CASES, FILES

if __name__ == "__main__":
    folder = FILES / hashgnn.__version__
    folder.mkdir()  # It refuses a version that is on record.
    interface.record()

    results = {}
    for name, (write, use) in KINDS.items():
        write(folder / name)
        results[name] = use(folder / name).contiguous()
    save_file(results, folder / "results")

    pickles = {}
    for name, (make, use) in CASES.items():
        made = make()
        pickles[name] = pickle.dumps(made), use(made).detach().numpy()
    packed = gzip.compress(pickle.dumps(pickles), mtime=0)
    (FILES / f"{hashgnn.__version__}.pickles").write_bytes(packed)
