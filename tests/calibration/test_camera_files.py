"""Photographs and films as cameras save them."""

import struct
import subprocess
from itertools import chain

import imageio_ffmpeg
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, PngImagePlugin

import sipo_astra as sipo
from sipo_astra.formats.camera.white_frame import light_table
from tests.support import camera

LIGHT = camera.picture(np.random.default_rng(0)) / 255
PRINTER = {"width": camera.WIDTH, "height": camera.HEIGHT, "pixel_size": 0.1, "rpm": 30}


def grey_profile(curve):
    header = bytes(16) + b"GRAYXYZ " + bytes(12) + b"acsp" + bytes(88)
    return header + struct.pack(">I4sII", 1, b"kTRC", 144, len(curve)) + curve


def tiff(values, **told):
    return lambda path: Image.fromarray(np.rint(values).astype("u2")).save(path, "TIFF", **told)


def with_gamma(path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", struct.pack(">I", 45455))
    Image.fromarray(np.rint(255 * LIGHT**0.45455).astype("u1")).save(path, "PNG", pnginfo=chunks)


def with_srgb_profile(path):
    values = np.where(LIGHT < 0.0031, 12.92 * LIGHT, 1.055 * LIGHT ** (1 / 2.4) - 0.055)
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    picture = Image.fromarray(np.rint(255 * values).astype("u1")).convert("RGB")
    picture.save(path, "PNG", icc_profile=profile)


def colour_png(path):
    command = [
        "-f",
        "rawvideo",
        "-pix_fmt",
        "rgb48le",
        "-s",
        "240x176",
        "-i",
        "-",
        "-c:v",
        "png",
        "-f",
        "image2",
    ]
    data = (LIGHT[..., None].repeat(3, 2) * 1023).astype("<u2").tobytes()
    subprocess.run(
        [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", *command, path], input=data, check=True
    )


SQUARES = np.rint(np.linspace(0, 1, 256) ** 2 * 65535).astype(">u2").tobytes()
SAVERS = {
    "ten bits": tiff(1023 * LIGHT),
    "twelve bits at the top": tiff(16 * np.rint(4095 * LIGHT)),
    "linear profile": tiff(65535 * LIGHT, icc_profile=grey_profile(b"curv" + bytes(8))),
    "power": tiff(
        65535 * LIGHT ** (1 / 1.75),
        icc_profile=grey_profile(b"curv" + struct.pack(">IIH", 0, 1, 448)),
    ),
    "table": tiff(
        65535 * LIGHT**0.5, icc_profile=grey_profile(b"curv" + struct.pack(">II", 0, 256) + SQUARES)
    ),
    "gamma chunk": with_gamma,
    "sRGB profile": with_srgb_profile,
    "colour TIFF": lambda path: tifffile.imwrite(
        path, (LIGHT[..., None] * [500, 900, 4000]).astype("u2"), photometric="rgb"
    ),
    "colour PNG": colour_png,
}


@pytest.mark.parametrize("kind", SAVERS)
def test_every_encoding_gives_the_same_light(tmp_path, kind):
    tiff(65535 * LIGHT)(tmp_path / "plain")
    SAVERS[kind](tmp_path / "saved")
    np.testing.assert_allclose(
        light_table(tmp_path / "saved"), light_table(tmp_path / "plain"), atol=0.01
    )


def raw_with_a_preview(path):
    preview = (255 * LIGHT[..., None].repeat(3, 2)).astype("u1")
    tifffile.imwrite(path, preview, photometric="rgb", extratags=[(50706, "B", 4, (1, 4, 0, 0))])


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (tiff((5200 * LIGHT).clip(0, 4095)), "overexposed"),
        (tiff(16 * np.rint(5200 * LIGHT).clip(0, 4095)), "overexposed"),
        (tiff(60000 * LIGHT * (1 + 0.03 * np.sin(np.arange(176) / 4))[:, None]), "bands.*longer"),
        (tiff(55000 * LIGHT * (1 + 0.1 * np.sin(np.arange(176) / 10))[:, None]), "bands.*longer"),
        (raw_with_a_preview, "raw file"),
        (lambda path: path.write_bytes(b"\0\0\0\x18ftypheic" + bytes(99)), "HEIC.*JPEG"),
    ],
)
def test_what_would_be_misread_is_refused_by_name(tmp_path, save, cause):
    save(tmp_path / "photo.tif")
    with pytest.raises(sipo.InputError, match=cause):
        light_table(tmp_path / "photo.tif")


def test_a_dark_start_is_passed_over_and_a_bare_stream_needs_its_rate(cli, tmp_path):
    random = np.random.default_rng(1)
    dark = [(share * camera.picture(random) + 8).astype("u1") for share in [0] * 13 + [0.2, 0.6]]
    film = camera.write_video(tmp_path / "film.h264", chain(dark, camera.film()))
    with pytest.raises(sipo.InputError, match="no frame rate; give --frame-rate"):
        sipo.calibrate("out", printer=PRINTER, pin=film)
    sipo.calibrate("out", printer=PRINTER, pin=film, frame_rate=15)
    found = sipo.solve(np.pad([[1]], 4), printer="out/printer.toml", max_iterations=1)._job.printer
    assert found.speed_factor == pytest.approx(1.012, abs=0.001)
    assert (found.wobble, found.wobble_phase) == pytest.approx((0.65, 70), rel=0.05)
