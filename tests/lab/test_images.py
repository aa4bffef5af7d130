import struct
import zlib
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.spatial.transform import Rotation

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
    "48-bit.png": lambda name: Path(name).write_bytes(imagecodecs.png_encode(np.uint16(np.dstack([GREY] * 3)))),
    "cmyk.tif": lambda name: Image.fromarray(GREY).convert("CMYK").save(name),
    "cmyk.jpg": lambda name: Image.fromarray(GREY).convert("CMYK").save(name, quality=95),
    "white-is-0-float.tif": lambda name: tifffile.imwrite(name, np.float32(~PICTURE), photometric="miniswhite"),
    "white-is-0-bit.tif": lambda name: tifffile.imwrite(name, ~PICTURE, photometric="miniswhite"),
    "alpha.tif": lambda name: tifffile.imwrite(name, np.dstack([GREY * 0 + 255, GREY]), extrasamples=["unassalpha"]),
    "planar.tif": lambda name: tifffile.imwrite(name, np.stack([GREY] * 3), photometric="rgb", planarconfig="separate"),
    "spare-axes.tif": lambda name: tifffile.imwrite(name, GREY[None, None]),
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
    "zeiss.tif": (lambda name: Path(name).write_bytes(b"ZISRAWFILE" + bytes(99)), "Zeiss CZI.*OME-TIFF"),
    "nikon.dat": (lambda name: Path(name).write_bytes(bytes.fromhex("dacebe0a") + bytes(99)), "Nikon ND2.*OME-TIFF"),
    "old.ND2": (lambda name: Path(name).write_bytes(bytes(99)), "Nikon ND2"),
    "leica.dat": (lambda name: Path(name).write_bytes(bytes.fromhex("70000000 10200000 2a") + bytes(9)), "Leica LIF"),
    "web.gif": (lambda name: save_image(GREY, name), "a GIF.*OME-TIFF"),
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


def imagej(unit, per_unit, **notes):
    return {"imagej": True, "resolution": per_unit, "metadata": {"axes": "ZYX", "unit": unit, **notes}}


def ome(**notes):
    return {"ome": True, "metadata": {"axes": "ZYX", **notes}}


@pytest.mark.parametrize(
    "saved",
    [
        imagej("micron", (0.5, 0.25), spacing=7),
        imagej("\\u00B5m", (0.5, 0.25), spacing=7000, zunit="nm"),
        imagej("mm", (500, 250), spacing=0.007),
        ome(PhysicalSizeX=2, PhysicalSizeY=4, PhysicalSizeZ=7),
        ome(PhysicalSizeX=2000, PhysicalSizeXUnit="nm", PhysicalSizeY=4, PhysicalSizeZ=0.007, PhysicalSizeZUnit="mm"),
    ],
)
def test_sizes_come_from_the_metadata_unless_the_user_gives_them(saved, caplog):
    tifffile.imwrite("stack.tif", NOISE, **saved)
    np.testing.assert_allclose(read_image("stack.tif").pixel_sizes, [0.002, 0.004, 0.007])
    assert not caplog.text
    np.testing.assert_allclose(read_image("stack.tif", plane_spacing_um=5).pixel_sizes, [0.002, 0.004, 0.005])
    assert "plane spacing of 7 µm, and your 5 was used" in caplog.text


@pytest.mark.parametrize(
    "saved", [imagej("inch", (96, 96)), imagej("pixel", (1, 1)), ome(PhysicalSizeX=352.7778, PhysicalSizeY=352.7778)]
)
def test_a_dpi_tag_that_got_into_the_metadata_is_not_used_either(saved):
    tifffile.imwrite("stack.tif", NOISE, **saved)
    with pytest.raises(InputError, match="give its pixel size"):
        read_image("stack.tif", plane_spacing_um=1)


@pytest.mark.parametrize(
    ("values", "saved", "options"),
    [
        (NOISE, {"metadata": None, "photometric": "minisblack"}, {}),
        (NOISE, {"ome": True, "metadata": {"axes": "CYX"}}, {}),
        (NOISE, imagej("um", (1, 1)), {"pages": "channels"}),
        (np.dstack(NOISE[:2]), {"extrasamples": ["unspecified"], "photometric": "minisblack"}, {}),
        (np.dstack(NOISE[:4]), {"extrasamples": ["unspecified"], "photometric": "rgb"}, {}),
    ],
)
def test_a_channel_is_read_from_pages_or_samples(values, saved, options):
    tifffile.imwrite("channels.tif", values, **saved)
    np.testing.assert_array_equal(read_image("channels.tif", 1, channel="2", **options).values, NOISE[1, ::-1].T)


def test_a_channel_is_taken_from_each_plane_of_a_hyperstack():
    tifffile.imwrite("hyper.tif", np.stack([NOISE * 0, NOISE], axis=1), imagej=True, metadata={"axes": "ZCYX"})
    np.testing.assert_array_equal(read_image("hyper.tif", 1, plane_spacing_um=1, channel="2").values, NOISE[:, ::-1].T)


def test_a_channel_is_never_ignored(caplog):
    tifffile.imwrite("planes.tif", NOISE, **imagej("um", (1, 1), spacing=1))
    for name in ("planes.tif", save_image(GREY, "grey.png"), save_image(GREY, "grey.tif")):
        with pytest.raises(InputError, match="has 1 channel, so no channel '2'"):
            read_image(name, 1, channel="2")
    read_image("grey.png", 1, channel="red")
    assert "it is grey" in caplog.text


@pytest.mark.parametrize("thin_axis", [0, 1, 2])
@pytest.mark.parametrize("degrees", [(0, 0, 0), (90, 0, 0), (35, 50, 10)])
def test_a_nifti_slice_keeps_its_own_lengths_however_it_is_tilted(thin_axis, degrees):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * [0.5, 2, 3]
    nibabel.Nifti1Image(np.expand_dims(GREY, thin_axis), affine).to_filename("slice.nii")
    corner, *ends = read_image("slice.nii").points([[0, 0], [1, 0], [0, 1], [1, 1]])
    first, second = np.delete([0.5, 2, 3], thin_axis)
    np.testing.assert_allclose(np.linalg.norm(ends - corner, axis=1), [first, second, np.hypot(first, second)], 1e-5)
