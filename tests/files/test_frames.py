import av
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import toral

FRAMES = np.random.default_rng(3).integers(0, 256, (12, 16, 32, 3), np.uint8)
GREY = FRAMES[..., 0]


def assert_frames(data, frames):
    assert data.frame_shape == frames.shape[1:]
    assert data.points.dtype == frames.dtype
    assert np.array_equal(data.points, frames.reshape(len(frames), -1))


@pytest.mark.parametrize(
    ("suffix", "frames"), [("png", FRAMES), ("TIF", GREY), ("png", GREY.astype(np.uint16) * 257)]
)
def test_a_folder_is_read_in_natural_order(tmp_path, suffix, frames):
    for i, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / f"img{i}.{suffix}")
    (tmp_path / "._img0.png").write_bytes(b"\0\5")
    (tmp_path / "notes.txt").write_text("cloudy")
    data = toral.read(tmp_path)
    assert_frames(data, frames)
    assert data.carried["file"][10] == f"img10.{suffix}"
    assert "'notes.txt'" in data.notes[0]


def test_a_palette_gives_colours_and_not_indices(tmp_path):
    images = [Image.fromarray(frame).quantize(8) for frame in FRAMES[:2]]
    for i, image in enumerate(images):
        image.save(tmp_path / f"{i}.png")
    assert_frames(toral.read(tmp_path), np.array([image.convert("RGB") for image in images]))


def test_the_odd_image_in_a_folder_is_named(tmp_path):
    Image.fromarray(GREY[0]).save(tmp_path / "a1.png")
    Image.fromarray(GREY[0, :8]).save(tmp_path / "a2.png")
    with pytest.raises(ValueError, match=r"'a2.png' is \(8, 32\)"):
        toral.read(tmp_path)
    (tmp_path / "a2.png").write_bytes((tmp_path / "a1.png").read_bytes()[:200])
    with pytest.raises(ValueError, match=r"'a2\.png' cannot be read"):
        toral.read(tmp_path)
    with pytest.raises(ValueError, match="single image"):
        toral.read(tmp_path / "a1.png")


@pytest.mark.parametrize("compression", [None, "tiff_lzw", "packbits", "tiff_adobe_deflate"])
def test_a_multi_page_tiff(tmp_path, compression):
    first, *rest = map(Image.fromarray, FRAMES)
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, compression=compression)
    assert_frames(toral.read(tmp_path / "a.tif"), FRAMES)
    (tmp_path / "folder").mkdir()
    for i in range(2):
        rest[i].save(tmp_path / f"folder/{i}.tif", compression=compression)
    assert_frames(toral.read(tmp_path / "folder"), FRAMES[1:3])


@pytest.mark.parametrize("imagej", [False, True])
def test_a_microscopes_stack_whole_and_cut(tmp_path, imagej):
    path, frames = tmp_path / "a.tif", GREY.astype(np.float32)
    tifffile.imwrite(path, frames, imagej=imagej)
    assert_frames(toral.read(path), frames)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(ValueError, match="truncated"):
        toral.read(path)


def save_video(path, codec, layout, **options):
    with av.open(path, "w", options=options) as container:
        stream = container.add_stream(codec, rate=10)
        stream.height, stream.width, stream.pix_fmt = 16, 32, layout
        for frame in FRAMES:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        container.mux(stream.encode())


def test_a_lossless_video_gives_its_frames_and_times(tmp_path):
    save_video(tmp_path / "a.mkv", "ffv1", "bgr0")
    data = toral.read(tmp_path / "a.mkv")
    assert_frames(data, FRAMES)
    assert data.carried["time"] == pytest.approx(np.arange(12) / 10)


def test_a_video_that_ends_early_is_pointed_out(tmp_path):
    path = tmp_path / "a.mkv"
    save_video(path, "ffv1", "bgr0")
    assert "declares" not in " ".join(toral.read(path).notes)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "declares 1.2 s" in toral.read(path).notes[0]


def test_a_cut_video_is_not_taken_for_a_whole_one(tmp_path):
    path = tmp_path / "a.mp4"
    save_video(path, "mpeg4", "yuv420p")
    assert toral.read(path).points.shape == (12, 16 * 32 * 3)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="truncated"):
        toral.read(path)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_images_stand_as_their_orientation_says(tmp_path, suffix):
    shown = []
    for orientation in range(1, 9):
        image = Image.fromarray(GREY[0, :, :16])
        image.getexif()[0x0112] = orientation
        shown.append(ImageOps.exif_transpose(image))
        image.save(tmp_path / f"{orientation}.{suffix}", exif=image.getexif())
    assert_frames(toral.read(tmp_path), np.array(shown))


@pytest.mark.parametrize("suffix", ["png", "ppm"])
def test_colour_keeps_its_16_bits(tmp_path, suffix):
    deep = FRAMES[:2].astype(np.uint16) * 3
    for i, frame in enumerate(deep):
        ppm = b"P6 32 16 65535\n" + frame.astype(">u2").tobytes()
        (tmp_path / f"{i}.{suffix}").write_bytes(
            ppm if suffix == "ppm" else imagecodecs.png_encode(frame)
        )
    assert_frames(toral.read(tmp_path), deep)


def test_a_tiff_has_a_row_for_each_step_however_it_was_written():
    steps = GREY.reshape(6, 2, 16, 32)
    tifffile.imwrite("a.ome.tif", steps.swapaxes(0, 1), metadata={"axes": "CTYX"})
    assert_frames(toral.read("a.ome.tif"), steps)
    for step in steps:
        tifffile.imwrite("b.tif", step, metadata={"axes": "CYX"}, append=True)
    assert_frames(toral.read("b.tif"), steps)
    with tifffile.TiffWriter("c.ome.tif") as file:
        for position in (steps, steps // 2):
            file.write(position, metadata={"axes": "TCYX"})
    with pytest.raises(ValueError, match="several arrays"):
        toral.read("c.ome.tif")
    assert_frames(toral.read("c.ome.tif", array="2"), steps // 2)


def test_each_page_of_a_tiff_has_its_own_palette():
    pages = [Image.fromarray(frame).quantize(8) for frame in FRAMES[:3]]
    pages[0].save("a.tif", save_all=True, append_images=pages[1:])
    colours = np.array([page.convert("RGB") for page in pages])
    assert np.array_equal(toral.read("a.tif").points >> 8, colours.reshape(3, -1))


@pytest.mark.parametrize("name", ["a.ts", "a.m2ts"])
def test_a_camcorders_transport_stream(name):
    save_video(name, "mpeg4", "yuv420p")
    assert len(toral.read(name)) == 12


def test_a_title_in_a_legacy_code_page(tmp_path):
    save_video(path := tmp_path / "a.avi", "mpeg4", "yuv420p")
    assert b"Lavf" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"Caf\xe9"))
    assert len(toral.read(path)) == 12
