"""How long a classic netCDF file must be. The C library reads what was cut off as zeros."""

import math

from toral.errors import InputError
from toral.files.opened import Opened

# By the code of each type.
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _Header:
    """A cursor in the header of format 1, 2 or 5, as netCDF's specification lays it out."""

    def __init__(self, opened: Opened) -> None:
        self._file, version = opened.file, opened.start[3]
        self.count_bytes, self.offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8
        self._file.seek(4)

    def number(self, size: int | None = None) -> int:
        size = size or self.count_bytes
        if len(digits := self._file.read(size)) < size:
            raise InputError("The file is truncated. Copy or save it again.")
        return int.from_bytes(digits)

    def entries(self) -> range:
        self.number(4)  # the list's tag
        return range(self.number())

    def skip_values(self, item_bytes: int = 1) -> None:
        self._file.seek(_padded(self.number() * item_bytes), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_values()
            self.skip_values(_ITEM_BYTES[self.number(4)])


def _padded(size: int) -> int:
    return -(-size // 4) * 4


def check_classic_size(opened: Opened) -> None:
    header, lengths, ends, records = _Header(opened), [], [0], []
    n_records = header.number()
    for _ in header.entries():
        header.skip_values()
        lengths.append(header.number())
    header.skip_attributes()
    for _ in header.entries():
        header.skip_values()
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _ITEM_BYTES[header.number(4)] * math.prod(length or 1 for length in shape)
        header.number()  # its size again, unless that overflows
        end = header.number(header.offset_bytes) + size
        if shape[:1] == [0]:  # The dimension of the records has no length here.
            records.append((end, size))
        else:
            ends.append(end)
    if records and 0 < n_records < 256**header.count_bytes - 1:  # A stream's count is all ones.
        stride = sum(_padded(size) for _, size in records) if len(records) > 1 else records[0][1]
        ends.append(max(records)[0] + (n_records - 1) * stride)
    if opened.size < max(ends):
        raise InputError(
            f"The file is truncated: it declares {max(ends):,} bytes, but has {opened.size:,}. "
            "Copy or save it again."
        )
