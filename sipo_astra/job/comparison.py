"""The settings with which a scan of a print is read."""

from typing import Annotated, Literal

from .fields import Count, Number, Positive, Settings, Word, setting
from .part import Units


class ScanSettings(Settings):
    voxel_size: Positive | None = setting(None, "The scan's voxel [its file's].", "MM")
    threshold: Number | None = setting(None, "The part is from this value on [found].", "T")
    invert: bool | None = setting(None, "The part has the lower values.")
    key: str | None = setting(
        None, "The array, or the DICOM series, to take among several.", "NAME"
    )
    channel: Count | None = setting(None, "The channel to take, counted from 1.", "N")
    axes: Annotated[Literal["zyx", "yxz", "xyz"], Word] = setting(
        "zyx", "An array's order of axes.", "zyx|yxz|xyz"
    )
    units: Annotated[Units | None, Word] = setting(
        None, "A mesh's unit of length [the file's, or mm].", "um|mm|cm|m|in|ft"
    )
