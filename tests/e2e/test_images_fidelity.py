"""A result is never worse than its source: in bytes, in colour, or in motion."""

import base64
import struct
import subprocess

import numpy
import pytest
from browser import open_browser
from pictures import (BLUE, RED, assert_refused, decode, encode, grainy, lettering, picture, psnr,
                      scene, with_chunks, with_one_bit_alpha)
from PIL import Image, ImageCms, ImageSequence

PHOTO = grainy()
SECRET = b"secret-place"
BARS = scene(6, 4).resize((120, 80), Image.NEAREST)


def located():
    exif = Image.Exif()
    exif[0x8825] = {1: "N", 18: SECRET.decode()}
    return exif.tobytes()


def moving(format, **options):
    frames = [PHOTO.resize((240, 160)).convert("RGBA") for _ in range(6)]
    for index, frame in enumerate(frames):
        frame.paste((0, 0, 0, 0), (0, 0, 16, 16))
        frame.paste(RED, (30 * index, 50, 30 * index + 40, 90))
    return encode(frames[0], format, save_all=True, append_images=frames[1:], loop=2,
                  duration=[40 + 30 * index for index in range(6)], **options)


SMALL_SOURCES = {
    "jpeg": lambda: encode(PHOTO, quality=25, exif=located(), optimize=True),
    "webp": lambda: encode(PHOTO, "webp", quality=25, exif=located()),
    "lossless-webp": lambda: encode(lettering(), "webp", lossless=True, exif=located()),
    "palette": lambda: encode(PHOTO.quantize(64), "png", exif=located(), optimize=True),
    "text": lambda: encode(lettering(), "png", exif=located(), optimize=True),
    "one-bit": lambda: encode(lettering().convert("1", dither=0), "png", optimize=True),
    "gif": lambda: encode(PHOTO.quantize(32), "gif", comment=SECRET),
    "moving-gif": lambda: moving("gif", comment=SECRET),
    "moving-png": lambda: moving("png", exif=located()),
}


@pytest.mark.parametrize("name", SMALL_SOURCES)
def test_no_result_in_the_sources_format_outweighs_it(cache, origin, name):
    source = origin.add("/p", SMALL_SOURCES[name]()).body
    original = decode(source)
    for width in original.width // 3, original.width * 9 // 10, 1920:
        reply = cache.get(f"/p?w={width}")
        image = picture(reply)
        assert len(reply.body) <= len(source) and SECRET not in reply.body, width
        assert image.format == original.format
        assert getattr(image, "n_frames", 1) == getattr(original, "n_frames", 1)
        assert psnr(image, original.convert("RGBA").resize(image.size, Image.LANCZOS)) > 28, width
        # Sharp lettering takes more bytes once it is blurred by resizing.
        if name in ("jpeg", "webp", "palette", "gif", "moving-gif"):
            assert image.width == min(width, original.width)


def test_q_may_ask_for_more_bytes(cache, origin):
    source = origin.add("/p", SMALL_SOURCES["jpeg"]()).body
    assert len(cache.get("/p?w=590&q=95").body) > len(source)


def test_an_original_that_is_kept_loses_what_follows_its_end_and_stays_upright(cache, origin):
    plain = encode(PHOTO, quality=25, optimize=True)
    origin.add("/p", plain + encode(BARS, exif=located()))
    assert cache.get("/p?w=1920").body == plain
    exif = Image.Exif()
    exif[0x0112] = 6
    source = origin.add("/turned", encode(PHOTO, quality=25, exif=exif)).body
    reply = cache.get("/turned?w=1920")
    assert picture(reply).size == (400, 600) and len(reply.body) <= len(source)


def test_palettes_and_grey_are_kept(cache, origin):
    for index, (image, format, mode) in enumerate([
            (PHOTO.quantize(), "png", "P"), (PHOTO.convert("L"), "png", "L"),
            (PHOTO.convert("LA"), "png", "LA"), (PHOTO.convert("L"), "jpeg", "L")]):
        origin.add(f"/{index}", encode(image, format))
        for width in 400, 100:
            assert picture(cache.get(f"/{index}?w={width}")).mode == mode
    assert picture(cache.get("/1?w=50&pad=2&bg=f00")).convert("RGB").getpixel((0, 0)) == RED


@pytest.mark.parametrize("query, accept", [
    ("fm=auto", "image/avif"), ("fm=auto", "image/webp"), ("fm=auto", "*/*"), ("fm=jpeg", "*/*")])
def test_graphics_keep_their_colours(cache, origin, query, accept):
    stripes = Image.fromarray(numpy.tile(numpy.uint8([RED, BLUE]), (64, 32, 1)))
    for path, image in ("/stripes", stripes), ("/text", lettering()):
        origin.add(path, encode(image, "png"))
        result = picture(cache.get(f"{path}?{query}", {"Accept": accept})).convert("RGB")
        assert psnr(result, image) > 28, path


def test_a_photograph_in_a_png_is_still_compressed(cache, origin):
    framed = Image.new("RGB", (900, 600), "white")
    framed.paste(PHOTO, (150, 100))
    for path, image in ("/whole", PHOTO), ("/framed", framed):
        source = origin.add(path, encode(image, "png")).body
        assert len(cache.get(f"{path}?fm=webp").body) < len(source) / 4


def test_a_lossless_result_has_no_lossy_parent(cache, origin):
    origin.add("/p", encode(PHOTO, "png"))
    for format in "webp", "jpeg":
        assert cache.get(f"/p?fm={format}&q=100").status == 200
    assert psnr(picture(cache.get("/p?w=300")), PHOTO.resize((300, 200), Image.LANCZOS)) > 50
    assert cache.metric("resizes_total", **{"from": "parent"}) == 0


@pytest.mark.parametrize("options", [
    {}, {"disposal": 1}, {"disposal": 2}, {"blend": 1}, {"default_image": True}], ids=str)
@pytest.mark.parametrize("format", ["png", "webp", "gif"])
def test_an_animated_png_keeps_moving(cache, origin, format, options):
    source = decode(origin.add("/p", moving("png", **options)).body)
    frames = [(frame.convert("RGBA"), frame.info.get("duration"))
              for frame in ImageSequence.Iterator(source)][source.default_image:]
    image = picture(cache.get(f"/p?w=60&flip=h&fm={format}"))
    assert (image.format.lower(), image.n_frames) == (format, len(frames))
    assert image.info["loop"] + (format == "gif") == 2
    for frame, (wanted, duration) in zip(ImageSequence.Iterator(image), frames):
        wanted = wanted.resize((60, 40), Image.LANCZOS).transpose(Image.FLIP_LEFT_RIGHT)
        assert psnr(frame, with_one_bit_alpha(wanted) if format == "gif" else wanted) > 25
        assert frame.info["duration"] == duration


def test_a_broken_animated_png_is_refused(cache, origin):
    whole = moving("png")
    origin.add("/cut", whole[:whole.rindex(b"fcTL") - 4])
    assert_refused(cache.get("/cut?w=60"), 422, "damaged")
    left = whole.rindex(b"fcTL") + 16
    origin.add("/outside", whole[:left] + struct.pack(">I", 1 << 31) + whole[left + 4:])
    assert_refused(cache.get("/outside?w=60"), 422, "outside")


@pytest.mark.parametrize("progressive", [False, True])
def test_a_jpeg_may_lack_its_end_marker_but_no_pixels(cache, origin, progressive):
    whole = encode(PHOTO, progressive=progressive)
    origin.add("/p", whole[:-2])
    assert psnr(picture(cache.get("/p?w=300&fm=png")), decode(whole).resize((300, 200))) > 35
    for lacking in 30, 300, len(whole) - whole.rindex(b"\xff\xda"):
        origin.add(f"/{lacking}", whole[:-lacking])
        assert_refused(cache.get(f"/{lacking}?w=50"), 422, "damaged")


@pytest.mark.parametrize("format, options", [
    ("webp", {"method": 0}), ("png", {"compress_level": 1}), ("gif", {}),
    ("jpeg", {"progressive": True}), ("tiff", {"compression": "tiff_lzw"})], ids=str)
def test_large_sources_need_no_temporary_file(start, origin, format, options):
    cache = start({"images": {"allow_tiff": True}}, resize={"timeout": "1m"})
    bars = BARS.quantize() if format == "gif" else BARS
    origin.add("/p", encode(bars.resize((6000, 6000), Image.NEAREST), format, **options))
    for query, part in ("", BARS), ("&rect=0,0,6000,3000", BARS.crop((0, 0, 120, 40))):
        image = picture(cache.get(f"/p?w=120&h=80&fit=fill&fm=png{query}"))
        assert psnr(image, part.resize((120, 80), Image.NEAREST)) > 25


def test_a_failure_that_is_not_the_sources_is_not_called_damage(start, origin, tmp_path):
    mark = bytearray(encode(PHOTO, "png"))
    mark[100:200] = bytes(100)
    (tmp_path / "mark.png").write_bytes(mark)
    cache = start({"images": {"watermark": {"image": str(tmp_path / "mark.png")}}})
    origin.add("/p", encode(PHOTO))
    assert_refused(cache.get("/p?w=90"), 500, "resizing failed")
    cache.config["routes"][0]["images"] = {}
    cache.reload()
    assert cache.get("/p?w=90").cache == "RESIZED"


def grey_profile():
    """lcms's sRGB, relabelled: enough for a reader that goes by the header."""
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    return profile[:16] + b"GRAY" + profile[20:].replace(b"rTRC", b"kTRC")


def avif(folder, primaries):
    BARS.save(folder / "bars.png")
    subprocess.run(["ffmpeg", "-v", "error", "-i", folder / "bars.png", "-crf", "0", "-cpu-used",
                    "8", "-pix_fmt", "yuv444p", "-colorspace", "bt470bg", "-color_primaries",
                    primaries, "-color_trc", "iec61966-2-1", folder / "bars.avif"], check=True)
    return (folder / "bars.avif").read_bytes()


def gamma(value, image=BARS, **more):
    return with_chunks(encode(image, "png"), gAMA=struct.pack(">I", value), **more)


def on_wide_canvas(gif):
    return gif[:6] + struct.pack("<HH", 160, 100) + gif[10:]


ADOBE_RGB = struct.pack(">8I", 31270, 32900, 64000, 33000, 21000, 71000, 15000, 6000)
AWKWARD = {
    "grey-profile": lambda _: encode(BARS, subsampling=0, icc_profile=grey_profile()),
    "linear": lambda _: gamma(100000),
    "linear-grey": lambda _: gamma(100000, BARS.convert("L")),
    "gamma-1.8": lambda _: gamma(55556),
    "usual-gamma": lambda _: gamma(45455),
    "chromaticities": lambda _: gamma(45455, cHRM=ADOBE_RGB),
    "srgb-over-gamma": lambda _: gamma(100000, sRGB=b"\0"),
    "code-points": lambda _: gamma(100000, cICP=bytes([12, 13, 0, 1])),
    "avif-p3": lambda folder: avif(folder, "smpte432"),
    "avif-2020": lambda folder: avif(folder, "bt2020"),
    "bare-canvas": lambda _: on_wide_canvas(encode(BARS, "gif")),
}


def test_awkward_files_look_as_chromium_shows_them(start, origin, tmp_path_factory):
    cache = start({"images": {"allow_avif": True}})
    unlike = {}
    with open_browser() as browser:
        def screenshot(file):
            address = "data:image/png;base64," + base64.b64encode(file).decode()
            browser.get(f"data:text/html,<body style='background:teal'><img src='{address}'>")
            return decode(browser.find("img").screenshot_as_png)

        for name, make in AWKWARD.items():
            source = origin.add(f"/{name}", make(tmp_path_factory.mktemp(name))).body
            # A mirror image, since the original itself might be served.
            result = picture(cache.get(f"/{name}?fm=png&flip=h")).convert("RGBA")
            ours = screenshot(encode(result.transpose(Image.FLIP_LEFT_RIGHT), "png"))
            if (score := psnr(ours, screenshot(source))) < 40:
                unlike[name] = round(score, 1)
    assert not unlike
