"""Damage small scans at random, and read them under a cap on memory and time.

Run as `python fuzz_volumes.py FOLDER ROUNDS [SEED]`. Each input must give finite values or an
`InputError`. The others are printed and kept in FOLDER; after a crash, it is the file `current`.
"""

import faulthandler
import io
import random
import re
import resource
import sys
import warnings
import zlib
from pathlib import Path

import h5py
import numpy as np
import psutil
import scipy.io
import tifffile
from PIL import Image

from meshfree_pum import InputError, read_raster

SCAN = np.arange(1, 61, dtype="<u2").reshape(5, 2, 6)
WORDS = [
    *("0", "-1", "1", "2", "4", "600", "1e9", "999999999999", "1e400", "nan", "inf", "0.5"),
    *("none", "LIST", "LOCAL", "True", ".", "..", "%d", "%s%n", "%9999999d 1 2 1", "9" * 5000),
    *("", "(0,0,0)", "(1e308,1e308,1)", "(1,0)", "\0", "é", "\n"),
]


def seeds():
    """Small sound files, by name."""
    mhd = "NDims = 3\nDimSize = 6 2 5\nElementType = MET_USHORT\nElementSpacing = 1 2 3\n"
    nrrd = "NRRD0004\ntype: ushort\ndimension: 3\nsizes: 6 2 5\nendian: little\n"
    local, raw = "ElementDataFile = LOCAL\n", SCAN.tobytes()
    files = {
        "mha": (mhd + "TransformMatrix = 1 0 0 0 1 0 0 0 1\n" + local).encode() + raw,
        "packed mha": (mhd + "CompressedData = True\n" + local).encode() + zlib.compress(raw),
        "text mha": (mhd + "BinaryData = False\n" + local + "1 " * 60).encode(),
        "mhd": (mhd + "HeaderSize = 0\nElementDataFile = s%d.raw 1 5 1\n").encode(),
        "nhdr": (nrrd + "encoding: raw\nline skip: 0\nbyte skip: 0\ndata file: LIST\n").encode()
        + b"s1.raw\n" * 5,
        "nrrd": (
            nrrd + 'space directions: (1,0,0) (0,1,0) (0,0,2)\nspace units: "m" "m" "mm"\n'
            "kinds: domain domain domain\nencoding: raw\n\n"
        ).encode()
        + raw,
        "text nrrd": (
            nrrd + 'spacings: 1 nan 3\nunits: "m" "m" "m"\naxis mins: 0 0 0\naxis maxs: 1 1 1\n'
            "encoding: text\n\n" + "1 " * 60
        ).encode(),
    }
    named = {"axes": "ZYX", "spacing": 2, "unit": "um", "PhysicalSizeX": 1}
    writers = {
        "tiff": lambda f: tifffile.imwrite(f, SCAN, compression="lzw", predictor=True),
        "tiles": lambda f: tifffile.imwrite(
            f, SCAN[0], tile=(16, 16), extratags=[(42113, "s", 0, "1")]
        ),
        "imagej": lambda f: tifffile.imwrite(f, SCAN, imagej=True, metadata=named),
        "ome": lambda f: tifffile.imwrite(f, SCAN, ome=True, metadata={"axes": "ZYX"}),
        "palette": lambda f: Image.fromarray(np.uint8(SCAN[0])).convert("P").save(f, "tiff"),
        "png": lambda f: Image.fromarray(np.uint8(SCAN[0])).convert("P").save(f, "png"),
        "bmp": lambda f: Image.fromarray(np.uint8(SCAN[0])).save(f, "bmp"),
        "npy": lambda f: np.save(f, SCAN),
        "npz": lambda f: np.savez(f, kx=SCAN, kz=SCAN),
        "mat": lambda f: scipy.io.savemat(f, {"a": SCAN}),
        "h5": _write_hdf5,
    }
    for name, write in writers.items():
        write(stream := io.BytesIO())
        files[name] = stream.getvalue()
    return files


def _write_hdf5(stream):
    with h5py.File(stream, "w") as root:
        root.create_dataset("a", data=SCAN).attrs["element_size_um"] = [1.0, 2.0, 3.0]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 4])):
        words = [match.span() for match in re.finditer(rb"[\w.%(),]+", content[:1000])]
        place, kind = rng.randrange(min(len(content), 2000) or 1), rng.random()
        if kind < 0.45 and words:
            content[slice(*rng.choice(words))] = rng.choice(WORDS).encode()
        elif kind < 0.9:
            content[place : place + 1] = [rng.choice([0, 1, 2, 255, rng.randrange(256)])]
        else:
            del content[place : place + rng.choice([1, 20, 10**6])]
    return content


def main(folder, rounds, seed=0):
    folder, rng, files, failures = Path(folder), random.Random(seed), seeds(), 0
    for index, page in enumerate(SCAN, 1):
        (folder / f"s{index}.raw").write_bytes(page.tobytes())
    file = folder / "current"
    for content in files.values():
        file.write_bytes(content)
        read_raster(file)
    warnings.simplefilter("error", RuntimeWarning)
    if sys.platform == "linux":
        cap = psutil.Process().memory_info().vms + 2**30
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    faulthandler.enable()
    for round in range(int(rounds)):
        name = rng.choice(list(files))
        file.write_bytes(damaged(files[name], rng))
        faulthandler.dump_traceback_later(20, exit=True)
        try:
            assert np.isfinite(
                read_raster(file, phases=rng.choice([None, {"0-7e4": 1}])).values
            ).all()
        except InputError:
            pass
        except Exception as error:
            failures += 1
            print(file.replace(folder / f"{name} {round}"), repr(error)[:200])
    faulthandler.cancel_dump_traceback_later()
    return failures


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) > 0)
