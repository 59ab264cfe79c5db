"""A fit as one netCDF file. It holds only arrays and text, so loading it runs no code."""

import io
import json
import sys
from collections.abc import Callable
from contextlib import nullcontext
from numbers import Integral

import numpy as np
import xarray as xr

from csvr_stan.errors import InputError
from csvr_stan.files import expanded
from csvr_stan.io.source import PathLike
from csvr_stan.presentation.content import JSON_ATTRIBUTES

FORMAT_VERSION = 1
_LARGE = 5000  # numbers
# For each earlier format, the function that brings a tree up to the next one.
_MIGRATIONS: dict[int, Callable[[xr.DataTree], xr.DataTree]] = {}


def compact(draws: xr.Dataset) -> xr.Dataset:
    """In single precision, and compressed when saved. Counts of people, which must add up, keep
    seven digits. The rest keep nearly five, far more than any number of draws can tell.
    """

    def shortened(variable: xr.DataArray) -> xr.DataArray:
        values = variable.values.astype(np.float32)
        if not variable.attrs.get("units", "").startswith("people") and np.any(values % 1 > 0):
            bits = values.view(np.uint32)
            values = np.where(np.isnan(values), values, ((bits + 128) >> 8 << 8).view(np.float32))
        shorter = variable.copy(data=values.astype(float))
        shorter.encoding = {
            "dtype": "float32",
            "zlib": True,
            "complevel": 1,
            "shuffle": True,
            "chunksizes": values.shape,
        }
        return shorter

    large = [n for n, v in draws.items() if v.dtype == float and v.size > _LARGE and v.ndim > 2]
    with np.errstate(all="ignore"):
        return draws.assign({name: shortened(draws[name]) for name in large})


def to_bytes(tree: xr.DataTree) -> memoryview:
    """Built in memory, because HDF5 can crash the process when a disk fills up under it."""
    content = io.BytesIO()
    # Beside a Dask client, xarray would ask the cluster for a lock on this buffer, which fails.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        tree.to_netcdf(content, engine="h5netcdf")
    return content.getbuffer()


def load(path: PathLike) -> xr.DataTree:
    if not (path := expanded(path)).is_file():
        raise InputError(f"{path}: no such file")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as opened:
            _check_version(path, opened.attrs.get("format_version"))
            tree = opened.load().map_over_datasets(_in_double_precision)
        for name in JSON_ATTRIBUTES:
            json.loads(tree.attrs[name])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: not a saved fit, or damaged ({error})") from None
    for version in range(tree.attrs["format_version"], FORMAT_VERSION):
        tree = _MIGRATIONS[version](tree)
    tree.attrs |= {"format_version": FORMAT_VERSION, "seed": int(tree.attrs["seed"])}
    return tree


def _in_double_precision(group: xr.Dataset) -> xr.Dataset:
    """So that sums over many draws lose nothing. Each is saved again as it was."""
    group = group.copy()
    for variable in group.data_vars.values():
        if variable.dtype == np.float32:
            variable.variable.data = variable.values.astype(float)
    return group


def _check_version(path: PathLike, version: object) -> None:
    if not isinstance(version, Integral) or int(version) < 1:
        raise InputError(f"{path}: a netCDF file, but not a fit saved by csvr-stan")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade csvr-stan to open it."
        )
