"""Save a field the ways that other programs do. Each writer returns the keys that read it."""

import h5py
import numpy as np
import scipy.io
import tifffile
from PIL import Image

SHAPE = {"shape": [3, 5, 7]}
X_FASTEST = {**SHAPE, "order": "x-fastest"}


def npy(folder, field):
    np.save(folder / "k.npy", np.asfortranarray(field.astype(">f4")))
    return {"file": "k.npy"}


def npz(folder, field):
    np.savez_compressed(folder / "k.npz", spacing=[1, 2, 3], note="rock", perm=field)
    return {"file": "k.npz"}


def hdf5(folder, field):
    with h5py.File(folder / "k.h5", "w") as file:
        file["rock/perm"], file["rock/spacing"] = field, [1, 2, 3]
    return {"file": "k.h5"}


def matlab_5(folder, field):
    scipy.io.savemat(folder / "k.mat", {"K": field, "h": 0.5, "title": "rock"})
    return {"file": "k.mat"}


def matlab_73(folder, field):
    with h5py.File(folder / "k.mat", "w", userblock_size=512) as file:
        file["K"] = field.T
        file["K"].attrs["MATLAB_class"] = np.bytes_("double")
    with open(folder / "k.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return {"file": "k.mat"}


def list_x_fastest(folder, field):
    np.savetxt(folder / "k.txt", field.ravel("F"))
    return {"file": "k.txt", **X_FASTEST}


def list_x_slowest(folder, field):
    np.savetxt(folder / "k.dat", field.reshape(-1, 5))
    return {"file": "k.dat", **SHAPE, "order": "x-slowest"}


def deck(folder, field):
    numbers = " ".join(map(str, field.ravel("F")))
    (folder / "K.GRDECL").write_text(f"SPECGRID\n3 5 7 1 F /\nPERMX\n{numbers} /\n")
    return {"file": "K.GRDECL"}


def raw(folder, field):
    (folder / "k.raw").write_bytes(b"head" + field.astype(">u2").tobytes("F"))
    return {"file": "k.raw", "dtype": ">u2", "skip": 4, **X_FASTEST}


def tiff_lzw(folder, field):
    first, *rest = (Image.fromarray(page) for page in field.T[:, ::-1].astype(np.uint8))
    first.save(folder / "k.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    return {"file": "k.tif"}


def tiff(photometric):
    def write(folder, field):
        pages = field.T[:, ::-1].astype(np.uint8)  # z, rows from the top, x
        tifffile.imwrite(folder / "k.tif", pages, photometric=photometric)
        return {"file": "k.tif"}

    write.__name__ = f"tiff_{photometric}"
    return write


WRITERS = [npy, npz, hdf5, matlab_5, matlab_73, list_x_fastest, list_x_slowest, deck, raw]
WRITERS += [tiff_lzw, *map(tiff, ["minisblack", "miniswhite", "rgb"])]


def read(folder, table, dim=3):
    """The whole medium that a `[medium]` table describes."""
    from cem_hpc.media import open_cells

    view = open_cells(table, folder, (1.0,) * dim, None)
    return view.read(tuple(slice(0, n) for n in view.shape[:dim]))
