"""The netCDF file that holds a fit: written whole or not at all, and checked against a digest when read."""

import hashlib
import io
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfish.common import limits
from bayesfish.common.errors import InputError
from bayesfish.common.files import atomic

FORMAT = 2

type Nodes = dict[str, xr.Dataset]
"""netCDF groups by their paths. The root, "/", has the description."""


def write(path: str | os.PathLike[str], root: Nodes, members: Iterable[Nodes] = ()) -> None:
    """Write `root`, and under it any `members` as `group0`, `group1`, ..., one in memory at a time."""
    import h5netcdf

    wholes = chain([("", root)], ((f"/group{number}", member) for number, member in enumerate(members)))
    with atomic(path) as scratch, _DeferringErrors(scratch, "w+") as file:
        # It is opened once, since each opening goes through all that is in it.
        with h5netcdf.File(file, "w") as content:
            for prefix, nodes in wholes:
                nodes["/"].attrs |= {"bayesfish_format": FORMAT, "bayesfish_sha256": _digest(nodes)}
                for name, node in nodes.items():
                    place = "/".join(filter(None, f"{prefix}/{name}".split("/")))
                    node.dump_to_store(xr.backends.H5NetCDFStore(content, place or None, mode="a"))
                if file.error:
                    break
        if file.error:
            raise file.error


def member(nodes: Nodes, number: int) -> Nodes:
    """One of the `members` that were written, as if it were the whole file."""
    root = f"/group{number}"
    return {key.removeprefix(root) or "/": nodes[key] for key in nodes if f"{key}/".startswith(f"{root}/")}


class _DeferringErrors(io.FileIO):
    """Keeps a failed write for later, since HDF5 does not survive a disk that fills under it."""

    error: OSError | None = None

    def write(self, content: Any) -> int:
        left = whole = memoryview(content).cast("B")
        try:
            while left:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.error = error
        return size or 0


@contextmanager
def opened(path: Path) -> Iterator[Nodes]:
    """The file's groups, with their numbers not yet read."""
    if not path.is_file():
        raise InputError(f"there is no file {path}; give the path of a fit saved with --out or fit.save")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty; fit it again")
    try:
        with path.open("rb") as file, ExitStack() as stack:
            if file.read(8) != b"\x89HDF\r\n\x1a\n":
                raise InputError(f"{path} is not a saved fit; make one with `bayesfish fit ... --out FIT.nc`")
            file.seek(0)
            nodes = xr.open_groups(
                file, engine="h5netcdf", decode_times=False, decode_timedelta=False, cache=False
            )
            for group in nodes.values():
                stack.callback(group.close)
            number = nodes["/"].attrs.get("bayesfish_format")
            if number is None or "bayesfish" not in nodes["/"].attrs:
                raise InputError(
                    f"{path} is a netCDF file, but not a fit saved by bayesfish; give the fit's file"
                )
            if number > FORMAT:
                raise InputError(
                    f"{path} is in format {number}, and this bayesfish reads up to {FORMAT}; upgrade it"
                )
            size = sum(group.nbytes for group in nodes.values())
            limits.within(
                size, max(limits.FILE_BYTES, 20 * path.stat().st_size), f"bytes in {path}", "fit it again"
            )
            yield nodes
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path} may not be read; check its permissions") from None
    except Exception:  # HDF5 reports damage in many ways
        raise InputError(f"{path} is cut off or damaged; copy it again, or fit it again") from None


def checked(nodes: Nodes, path: Path) -> Nodes:
    number = nodes["/"].attrs.get("bayesfish_format")
    groups = {name: group.compute().drop_encoding() for name, group in nodes.items()}
    digest = _digest_of_format_1 if number == 1 else _digest
    if groups["/"].attrs.get("bayesfish_sha256") != digest(groups):
        raise InputError(
            f"{path} is damaged, or was changed after it was saved; copy it again, or fit it again"
        )
    return groups


def _digest(groups: Nodes) -> str:
    """Of the descriptions, numbers and labels, in which HDF5 itself would not notice damage."""
    digest = hashlib.sha256()
    for place, group in sorted(groups.items()):
        digest.update(f"{place} {group.attrs.get('bayesfish', '')}".encode())
        for name in sorted(group.variables, key=str):
            variable = group.variables[name]
            digest.update(f"{name} {variable.dims} {variable.shape}".encode())
            digest.update(_content(variable))
    return digest.hexdigest()


def _content(variable: xr.Variable) -> bytes | memoryview:
    """The same bytes before a variable is written and after it is read, though its type may differ."""
    for coder in (xr.coders.CFDatetimeCoder(), xr.coders.CFTimedeltaCoder()):
        variable = coder.encode(variable) if variable.dtype.kind in "mM" else variable
    values = variable.to_numpy().ravel()
    if values.dtype.kind not in "biuf":
        cells = pd.Series(values.astype(object)).infer_objects()
        if cells.dtype.kind not in "biuf":
            return json.dumps(cells.fillna("").tolist(), default=str).encode() if len(cells) else b""
        values = cells.to_numpy()
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), np.nan, values)  # NaN has many spellings
    return values.astype(values.dtype.newbyteorder("<"), copy=False).data


def _digest_of_format_1(groups: Nodes) -> str:
    """Of the descriptions and the floating-point variables alone."""
    digest = hashlib.sha256()
    for _, group in sorted(groups.items()):
        digest.update(str(group.attrs.get("bayesfish", "")).encode())
        for name in sorted(map(str, group.data_vars)):
            if group[name].dtype.kind == "f":
                values = group[name].to_numpy()
                digest.update(
                    np.ascontiguousarray(np.where(np.isnan(values), 0, values), f"<f{values.itemsize}").data
                )
    return digest.hexdigest()
