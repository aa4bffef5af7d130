import struct
import zlib
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

from stromata import InputError, read_image
from support import save_image

# An L: bright down the left side and along the bottom.
PICTURE = np.zeros((32, 48), bool)
PICTURE[:, :8] = PICTURE[-8:, :24] = True
GREY = PICTURE.astype(np.uint8) * 200


def rotated_with_exif(name):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(GREY)).save(name, exif=exif, quality=95)


def with_thumbnail(name):
    with tifffile.TiffWriter(name) as file:
        file.write(GREY, compression="lzw", metadata=None)
        file.write(np.zeros((4, 6, 3), np.uint8), metadata=None)


def palette(name):
    image = Image.fromarray((~PICTURE).astype(np.uint8)).convert("P")
    image.putpalette([0, 255, 0, 0, 0, 0])
    image.save(name)


WRITERS = {
    "1-bit.png": lambda name: Image.fromarray(PICTURE).save(name),
    "8-bit.png": lambda name: save_image(GREY, name),
    "16-bit.png": lambda name: save_image(GREY.astype(np.uint16) * 20 + 300, name),
    "palette.png": palette,
    "blue.png": lambda name: save_image(np.stack([GREY * 0, GREY * 0, GREY], axis=-1), name),
    "transparent.png": lambda name: save_image(np.stack([GREY * 0 + 255] * 3 + [GREY], axis=-1), name),
    "photo.jpg": lambda name: save_image(GREY, name, quality=90),
    "rotated.jpg": rotated_with_exif,
    "misnamed.tif": lambda name: save_image(GREY, name, format="png"),
    "1-bit.tif": lambda name: Image.fromarray(PICTURE).save(name, compression="group4"),
    "white-is-0.tif": lambda name: tifffile.imwrite(name, 255 - GREY, photometric="miniswhite"),
    "big-endian.tif": lambda name: tifffile.imwrite(name, GREY.astype(np.uint16) * 300, byteorder=">"),
    "float.tif": lambda name: tifffile.imwrite(name, np.where(PICTURE, 0.7, np.nan).astype(np.float32)),
    "palette.tif": palette,
    "rgb.tif": lambda name: tifffile.imwrite(name, np.stack([GREY] * 3, axis=-1)),
    "channels.tif": lambda name: tifffile.imwrite(name, np.stack([GREY] * 2), imagej=True, metadata={"axes": "CYX"}),
    "flipped.tif": lambda name: tifffile.imwrite(name, GREY[::-1], extratags=[(274, "H", 1, 4)]),
    "turned.tif": lambda name: tifffile.imwrite(name, np.rot90(GREY), extratags=[(274, "H", 1, 6)]),
    "thumbnail.tif": with_thumbnail,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_picture_the_right_way_up(name):
    WRITERS[name](name)
    image = read_image(name, 1000)
    bright = image.values > (float(image.values.min()) + float(image.values.max())) / 2
    np.testing.assert_array_equal(bright, PICTURE[::-1].T)
    top_left, bottom_middle, top_middle = image.sample(np.array([[-22.0, 14], [-4, -14], [-4, 14]]), outside=np.nan)
    assert min(top_left, bottom_middle) > top_middle


def test_a_stack_has_its_planes_along_z():
    stack = np.zeros((5, 32, 48), np.uint8)
    stack[4] = GREY
    pages = [Image.fromarray(plane) for plane in stack]
    pages[0].save("pages.tif", save_all=True, append_images=pages[1:])
    for name in (save_image(stack, "stack.tif"), "pages.tif"):
        image = read_image(name, 1000, plane_spacing_um=3000)
        np.testing.assert_allclose(image.box(), [[-24, -16, 4.5], [0, 16, 7.5]])
    with pytest.raises(InputError, match="give the plane spacing"):
        read_image("stack.tif", 1000)


def test_a_nifti_file_is_placed_by_its_affine_and_unit():
    values = np.zeros((4, 5, 6), np.uint8)
    values[1, 2, 3] = 9
    volume = nibabel.Nifti1Image(
        values, np.array([[0, -200, 0, 1000], [100, 0, 0, 0], [0, 0, 500, -500], [0, 0, 0, 1.0]])
    )
    volume.header.set_xyzt_units("micron")
    volume.to_filename("volume.nii.gz")
    image = read_image("volume.nii.gz")
    np.testing.assert_allclose(image.box(), [[0.5, 0.05, 0.75], [0.7, 0.15, 1.25]], atol=1e-6)
    assert image.sample(np.array([[0.6, 0.1, 1.0], [0.6, 0.2, 1.0], [9, 9, 9]]), outside=-1).tolist() == [9, 0, -1]


def huge_png(name):
    header = b"IHDR" + struct.pack(">IIBBBBB", 90_000, 90_000, 8, 0, 0, 0, 0)
    real = Path(save_image(GREY, name)).read_bytes()
    Path(name).write_bytes(real[:12] + header + struct.pack(">I", zlib.crc32(header)) + real[33:])


def huge_tiff(name):
    tifffile.imwrite(name, GREY, metadata=None)
    with tifffile.TiffFile(name, mode="r+b") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(60_000)


def cut(values):
    def write(name):
        data = Path(save_image(values, name)).read_bytes()
        Path(name).write_bytes(data[: len(data) * 2 // 3])

    return write


NOISE = np.random.default_rng(0).integers(0, 255, (5, 64, 64), np.uint8)
BAD = {
    "empty.png": (lambda name: Path(name).touch(), "is empty"),
    "text.png": (lambda name: Path(name).write_text("hello"), "no PNG"),
    "absent.png": (lambda name: None, "no such file"),
    "cut.png": (cut(NOISE[0]), "cut short"),
    "cut.jpg": (cut(NOISE[0]), "cut short"),
    "cut.tif": (cut(NOISE), "cut short"),
    "huge.png": (huge_png, "too large|limit"),
    "huge.tif": (huge_tiff, "the limit is"),
    "movie.tif": (lambda name: tifffile.imwrite(name, NOISE, imagej=True, metadata={"axes": "TYX"}), "time series"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_image_is_refused_with_its_name_and_the_cause(name):
    write, cause = BAD[name]
    write(name)
    with pytest.raises(InputError, match=f"^{name}: .*({cause})"):
        read_image(name, 1.0, plane_spacing_um=1.0)


def test_a_dpi_tag_is_never_used():
    with pytest.raises(InputError, match=r"give its pixel size.*264\.6"):
        read_image(save_image(GREY, "tagged.tif", dpi=(96, 96)))
