"""The attributes by which netCDF's conventions declare gaps and packing, in HDF5 and Zarr too."""

from typing import Any

import numpy as np


def as_declared(array: np.ndarray, attributes: Any) -> np.ndarray:
    if array.dtype.kind not in "iuf":
        return array
    gaps = np.zeros((), bool)
    for key in {"_FillValue", "missing_value"} & set(attributes):
        gaps = gaps | np.isin(array, attributes[key])
    if array.dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower():
        array = array.view(array.dtype.str.replace("i", "u"))
    if gaps.any():
        array = np.where(gaps, np.nan, array)
    if {"scale_factor", "add_offset"} & set(attributes):
        array = array * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    return array
