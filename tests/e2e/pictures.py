"""Makes pictures, and decodes and compares them without libvips."""

import ctypes
import io
import math
import struct
import zlib

import numpy
from origin import noise
from PIL import Image, ImageCms, ImageDraw, ImageOps

FORMATS = ["jpeg", "png", "webp", "gif", "avif"]
RED, GREEN, BLUE, WHITE = (255, 0, 0), (0, 255, 0), (0, 0, 255), (255, 255, 255)


def scene(width=600, height=400, seed=0):
    """Smooth, colourful and without symmetry."""
    coarse = numpy.random.default_rng(seed).integers(0, 256, (4, 6, 3), numpy.uint8)
    return Image.fromarray(coarse).resize((width, height), Image.BICUBIC)


def grainy(width=600, height=400, seed=0):
    """A scene with the grain of a photograph."""
    grain = numpy.random.default_rng(seed).normal(0, 6, (height, width, 1))
    pixels = numpy.asarray(scene(width, height, seed)) + grain
    return Image.fromarray(pixels.clip(0, 255).astype(numpy.uint8))


def lettering(width=600, height=400):
    """Small text in several colours, as on a screenshot."""
    image = Image.new("RGB", (width, height), WHITE)
    pen = ImageDraw.Draw(image)
    for line in range(height // 14):
        words = noise(width // 14, line).hex(" ", 3)
        pen.text((4, 14 * line), words, fill=(RED, BLUE, (0, 0, 0))[line % 3])
    return image


def png_chunk(name, data):
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))


def with_chunks(png, **chunks):
    """They go just after the header."""
    added = b"".join(png_chunk(name.encode(), data) for name, data in chunks.items())
    return png[:33] + added + png[33:]


def encode(image, format="jpeg", **options):
    file = io.BytesIO()
    image.save(file, format, **options)
    return file.getvalue()


def noisy_png(seed, width=300, height=300):
    """It does not compress, so at the usual size it fills several chunks."""
    return encode(Image.frombytes("RGB", (width, height), noise(3 * width * height, seed)), "png")


def decode_heif(data):
    """Pillow reads neither AVIF nor HEIC."""
    class Status(ctypes.Structure):
        _fields_ = [("code", ctypes.c_int), ("subcode", ctypes.c_int), ("text", ctypes.c_char_p)]

    library = ctypes.CDLL("libheif.so.1")

    def call(name, *arguments, returns=Status):
        function = getattr(library, f"heif_{name}")
        function.restype = returns
        result = function(*arguments)
        assert returns is not Status or result.code == 0, result.text
        return result

    rgb, interleaved_rgba, interleaved_plane = 1, 11, 10
    context = ctypes.c_void_p(call("context_alloc", returns=ctypes.c_void_p))
    handle, image, stride = ctypes.c_void_p(), ctypes.c_void_p(), ctypes.c_int()
    call("context_read_from_memory", context, data, ctypes.c_size_t(len(data)), None)
    call("context_get_primary_image_handle", context, ctypes.byref(handle))
    call("decode_image", handle, ctypes.byref(image), rgb, interleaved_rgba, None)
    size = [call(f"image_get_{side}", image, interleaved_plane, returns=ctypes.c_int)
            for side in ("width", "height")]
    plane = call("image_get_plane_readonly", image, interleaved_plane, ctypes.byref(stride),
                 returns=ctypes.c_void_p)
    pixels = ctypes.string_at(plane, stride.value * size[1])
    call("image_release", image, returns=None)
    call("image_handle_release", handle, returns=None)
    call("context_free", context, returns=None)
    return Image.frombytes("RGBA", size, pixels, "raw", "RGBA", stride.value)


def decode(data):
    return decode_heif(data) if data[4:8] == b"ftyp" else Image.open(io.BytesIO(data))


def picture(reply):
    assert reply.status == 200, reply.body
    return decode(reply.body)


def as_shown(data, size):
    """A source as a browser shows it at `size`: upright sRGB with alpha."""
    image = decode(data)
    profile = image.info.get("icc_profile")
    gamma = None if profile or "srgb" in image.info else image.info.get("gamma")
    image = ImageOps.exif_transpose(image)
    if image.mode.startswith("I"):
        image = Image.fromarray((numpy.asarray(image) >> 8).astype(numpy.uint8))
    if image.mode not in ("RGB", "CMYK", "L") or "transparency" in image.info:
        image = image.convert("RGBA")
    image = image.resize(size, Image.LANCZOS)
    if profile:
        shown = ImageCms.profileToProfile(image, io.BytesIO(profile),
                                          ImageCms.createProfile("sRGB"), outputMode="RGB")
        if image.mode == "RGBA":
            shown.putalpha(image.getchannel("A"))
        image = shown
    image = image.convert("RGBA")
    if gamma and abs(gamma * 2.2 - 1) > 0.05:
        light = (numpy.arange(256) / 255) ** (1 / gamma)
        curve = numpy.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
        image = image.point([round(255 * level) for level in curve] * 3 + list(range(256)))
    return image


def with_one_bit_alpha(image):
    image = image.copy()
    image.putalpha(image.getchannel("A").point(lambda alpha: 255 * (alpha >= 128)))
    return image


def on_white(image):
    white = Image.new("RGBA", image.size, "white")
    return Image.alpha_composite(white, image.convert("RGBA")).convert("RGB")


def psnr(one, other):
    assert one.size == other.size
    difference = numpy.asarray(on_white(one), float) - numpy.asarray(on_white(other), float)
    return 10 * math.log10(255 ** 2 / max(numpy.mean(difference ** 2), 1e-6))


def assert_refused(reply, status, cause):
    assert (reply.status, reply.headers.get_content_type()) == (status, "text/plain"), reply.body
    assert cause in reply.body.decode() and len(reply.body.splitlines()) == 1


def is_near(pixel, colour):
    return all(abs(got - wanted) <= 6 for got, wanted in zip(pixel, colour))
