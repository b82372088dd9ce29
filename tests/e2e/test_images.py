"""What the image parameters do, and the awkward pictures of the field."""

import struct
import zlib

import pytest
from pictures import (BLUE, FORMATS, GREEN, RED, WHITE, as_shown, assert_refused, decode, encode,
                      is_near, picture, psnr, scene)
from PIL import Image, ImageFilter, ImageOps, ImageSequence, ImageStat

SCENE = scene()
MODERN = {"Accept": "image/avif,image/webp,*/*"}
ORIENTATION, GPS, COPYRIGHT, ARTIST = 0x0112, 0x8825, 0x8298, 0x013b


def shrunk(size, box=None):
    return SCENE.resize(size, Image.LANCZOS, box)


def animation(format, frames=3):
    first, *rest = [scene(60, 40, seed) for seed in range(frames)]
    return encode(first, format, save_all=True, append_images=rest, loop=3,
                  duration=[50 + 70 * index for index in range(frames)])


def test_each_parameter_does_what_pillow_does(cache, origin):
    origin.add("/p", encode(SCENE, "png"))
    small = shrunk((150, 100))
    for query, expected in {
        "w=150": small,
        "h=50&dpr=2": small,
        "w=900&h=900": SCENE,
        "w=90&h=90&fit=fill": shrunk((90, 90)),
        "w=100&h=100&fit=cover": small.crop((25, 0, 125, 100)),
        "w=100&h=100&fit=cover&crop=left": small.crop((0, 0, 100, 100)),
        "w=100&h=100&fit=cover&crop=right": small.crop((50, 0, 150, 100)),
        "w=150&h=40&fit=cover&crop=top": small.crop((0, 0, 150, 40)),
        "w=150&h=40&fit=cover&crop=bottom": small.crop((0, 60, 150, 100)),
        "w=50&rect=300,100,200,100": shrunk((50, 25), (300, 100, 500, 200)),
        "w=100&rotate=90": small.rotate(-90, expand=True),
        "w=100&rotate=90&flip=v": ImageOps.flip(small.rotate(-90, expand=True)),
        "w=150&flip=h": ImageOps.mirror(small),
        "w=150&pad=7&bg=00f": ImageOps.expand(small, 7, BLUE),
        "w=150&h=140&fit=pad&bg=00f": ImageOps.expand(small, (0, 20), BLUE),
        "w=700&h=500&fit=pad&pad=5": ImageOps.expand(SCENE, 55, WHITE),
        "w=900&enlarge=1": shrunk((900, 600)),
        "w=900&h=300&fit=cover&enlarge=1": shrunk((900, 600)).crop((0, 150, 900, 450)),
        "w=50&h=100&fit=cover&focus=0.3,0.5": small.crop((20, 0, 70, 100)),
        "w=150&h=40&fit=cover&focus=0,0.95": small.crop((0, 60, 150, 100)),
        "w=149.5": small,
        "w=0&h=100": small,
        "w=&h=100&q=auto": small,
        "h=25&dpr=5": small,
        "h=100&dpr=0.9": small,
    }.items():
        assert psnr(picture(cache.get(f"/p?{query}")), expected) > 40, query
    assert [seen.target for seen in origin.log if not seen.headers["Range"]] == ["/p"]


def test_filters_and_smart_crops(cache, origin):
    image = Image.new("RGB", (600, 200), "grey")
    image.paste(scene(12, 12).resize((150, 150), Image.NEAREST), (440, 25))
    origin.add("/p", encode(image, "png"))

    def edges(query):
        grey = picture(cache.get(f"/p?{query}")).convert("L")
        return ImageStat.Stat(ImageOps.crop(grey.filter(ImageFilter.FIND_EDGES), 1)).rms[0]

    assert edges("w=300&blur=3") < edges("w=300") < edges("w=300&sharpen=2")
    assert edges("w=99&h=99&fit=cover") == 0
    for crop in "attention", "entropy":
        assert edges(f"w=99&h=99&fit=cover&crop={crop}") > 1


@pytest.mark.parametrize("mode, ground", [("RGB", WHITE), ("RGBA", (9, 9, 9, 0))])
def test_trim_cuts_a_plain_edge_before_resizing(cache, origin, mode, ground):
    image = Image.new(mode, (1500, 1000), ground)
    origin.add("/blank", encode(image, "png"))
    image.paste(SCENE, (31, 207))
    origin.add("/p", encode(image, "png"))
    cache.get("/p?w=900")
    assert psnr(picture(cache.get("/p?w=150&trim=10")), shrunk((150, 100))) > 40
    assert picture(cache.get("/p?fm=png&trim=10&rect=0,0,131,257")).size == (100, 50)
    assert picture(cache.get("/blank?w=150&trim=10")).size == (150, 100)


def test_progressive_jpeg_and_each_formats_quality(start, origin):
    origin.add("/p", encode(SCENE, quality=95))
    usual = start()
    assert "progressive" not in picture(usual.get("/p?w=300")).info
    assert picture(usual.get("/p?w=300&progressive=1")).info["progressive"]
    tuned = start({"images": {"progressive": True, "quality": {"jpeg": 50, "webp": 30}}})
    for query, same in {"fm=jpeg": "q=50&progressive=1", "fm=webp": "fm=webp&q=30",
                        "q=80&progressive=0": "q=80", "fm=avif": "fm=avif"}.items():
        assert tuned.get(f"/p?w=200&{query}").body == start().get(f"/p?w=200&{same}").body, query


def test_a_download_name_is_text_and_makes_no_variant(cache, origin):
    origin.add("/p", encode(SCENE))
    assert "Content-Disposition" not in cache.get("/p?w=90").headers
    for name, header in {
        "": "attachment", "a%20b.jpg": 'attachment; filename="a b.jpg"',
        "%C3%A9%22.jpg": "attachment; filename=\"___.jpg\"; filename*=UTF-8''%C3%A9%22.jpg",
    }.items():
        reply = cache.get(f"/p?w=90&download={name}")
        assert (reply.cache, reply.headers["Content-Disposition"]) == ("HIT", header)
    for name in "a%0D%0AX:1", "../a", "a" * 256:
        assert_refused(cache.get(f"/p?w=90&download={name}"), 400, "download must")


def test_a_fallback_stands_in_for_a_missing_or_damaged_source(start, origin, tmp_path):
    Image.new("RGB", (600, 400), GREEN).save(tmp_path / "none.png")
    cache = start({"images": {"fallback": str(tmp_path / "none.png")}})
    origin.add("/half", encode(SCENE)[:2000])
    for path, status in ("/missing", 404), ("/other", 404), ("/half", 422):
        reply = cache.get(f"{path}?w=90&fm=webp")
        assert (reply.status, reply.headers["Cache-Control"]) == (status, "no-store")
        image = decode(reply.body)
        assert (image.format, image.size) == ("WEBP", (90, 60))
        assert is_near(image.getpixel((5, 5)), GREEN)
    assert cache.metric("resizes_total") == 1
    assert cache.get("/missing?w=90", method="HEAD").status == 404
    assert_refused(cache.get("/missing?fm=json"), 404, "origin")
    assert_refused(cache.get("/half?w=x"), 400, "w must")


def test_copyright_is_kept_on_request_and_nothing_else(start, origin):
    exif = Image.Exif()
    exif.update({COPYRIGHT: "Some (1) agency", ARTIST: "A painter",
                 GPS: {1: "N", 18: "secret-place"}})
    origin.add("/p", encode(scene(3000, 2000), exif=exif))
    cache = start()
    assert b"agency" not in cache.get("/p?w=900").body
    cache.config["routes"][0]["images"] = {"keep_copyright": True}
    cache.reload()
    for query in "w=4000", "w=1000", "w=90", "w=90&fm=webp":
        reply = cache.get(f"/p?{query}")
        kept = picture(reply).getexif()
        assert (kept.get(COPYRIGHT), kept.get(ARTIST)) == ("Some (1) agency", "A painter"), query
        assert b"secret-place" not in reply.body
    assert picture(cache.get("/p?w=90&fm=png")).text == {"Copyright": "Some (1) agency",
                                                         "Author": "A painter"}
    assert b"Some (1) agency" in cache.get("/p?w=90&fm=avif").body


def test_json_and_the_placeholder(cache, origin):
    image = Image.new("RGB", (300, 200), (200, 40, 10))
    image.paste(BLUE, (0, 0, 90, 200))
    source = origin.add("/p", encode(image, "png")).body
    reply = cache.get("/p?fm=json")
    assert reply.headers["Content-Type"] == "application/json"
    assert reply.json() == {"width": 300, "height": 200, "format": "png", "frames": 1,
                            "alpha": False, "bytes": len(source), "color": "#c8280a"}
    tiny = cache.get("/p?size=placeholder&fm=webp")
    assert picture(tiny).size == (24, 16) and len(tiny.body) < 300


def test_a_watermark_is_laid_over_and_a_new_one_shows_at_once(start, origin, tmp_path):
    origin.add("/p", encode(Image.new("RGB", (800, 800), WHITE), "png"))
    mark = tmp_path / "mark.png"
    Image.new("RGB", (200, 200), RED).save(mark)
    cache = start({"images": {"watermark": {"image": str(mark), "opacity": 0.5}}})
    for width in 400, 100:
        image = picture(cache.get(f"/p?w={width}"))
        assert is_near(image.getpixel((width * 0.9, width * 0.9)), (255, 127, 127))
        assert image.getpixel((width * 0.7, width * 0.7)) == WHITE
    Image.new("RGB", (200, 200), BLUE).save(mark)
    cache.restart()
    assert is_near(picture(cache.get("/p?w=100")).getpixel((90, 90)), (127, 127, 255))


def test_equivalent_requests_share_an_entry_and_other_parameters_reach_the_origin(cache, origin):
    origin.add("/p", encode(SCENE))
    assert cache.get("/p?v=1&size=thumb").cache == "MISS"
    assert cache.get("/p?h=50&w=50&dpr=2&q=80&v=1").cache == "HIT"
    assert cache.get("/p?v=2&size=thumb").cache == "MISS"
    assert [seen.target for seen in origin.log] == ["/p?v=1", "/p?v=2"]


def test_bad_requests_name_their_cause(cache, origin):
    origin.add("/p", encode(SCENE))
    origin.add("/tiff", encode(SCENE, "tiff"))
    for query, cause in ("w=-1", "w must"), ("size=x", "size"), ("w=9&fit=x", "fit must"):
        assert_refused(cache.get(f"/p?{query}"), 400, cause)
    assert [seen.target for seen in origin.log] == ["/p"]
    assert_refused(cache.get("/p?w=9&rect=600,0,1,1"), 400, "outside")
    assert_refused(cache.get("/tiff?w=9"), 415, "allow_tiff")
    assert cache.get("/missing?w=9").status == 404


def test_a_route_bounds_the_sizes_and_negotiates(start, origin):
    origin.add("/p", encode(SCENE))
    named = start({"images": {"only_named_sizes": True, "sizes": {"card": {"w": 90}}}})
    assert picture(named.get("/p?size=card")).size == (90, 60)
    assert_refused(named.get("/p?w=90"), 400, "named sizes")

    hinted = start({"images": {"width_steps": [120, 300], "client_hints": True,
                               "auto_format": True}})
    assert picture(hinted.get("/p?w=100")).width == 120
    reply = hinted.get("/p?w=100", {"Sec-CH-DPR": "2", "Accept": "image/webp"})
    assert (picture(reply).width, picture(reply).format) == (300, "WEBP")
    assert reply.headers["Vary"] == "Accept, Sec-CH-DPR, Sec-CH-Width"


@pytest.mark.parametrize("format, options", [
    ("jpeg", {}), ("jpeg", {"progressive": True}), ("png", {}), ("webp", {}), ("gif", {})])
def test_half_a_file_is_refused_and_not_kept(cache, origin, format, options):
    whole = encode(SCENE, format, **options)
    for index, query in enumerate(["w=50", "fm=png", "w=300&h=9&fit=cover&crop=top", "fm=json"]):
        origin.add(f"/{index}", whole[:len(whole) // 2])
        assert_refused(cache.get(f"/{index}?{query}"), 422, "damaged")
    assert cache.get("/0?w=60").status == 422
    assert cache.metric("resize_failures_total") == 4
    origin.add("/0", whole)
    assert picture(cache.get("/0?w=50")).width == 50


def test_a_harmless_warning_is_resized(cache, origin):
    whole = encode(SCENE)
    scan = whole.index(b"\xff\xda")
    origin.add("/p", whole[:scan] + b"stray" + whole[scan:])
    assert psnr(picture(cache.get("/p?w=150")), shrunk((150, 100))) > 30


def test_every_orientation_comes_out_upright(cache, origin):
    stored = [None, Image.FLIP_LEFT_RIGHT, Image.ROTATE_180, Image.FLIP_TOP_BOTTOM,
              Image.TRANSPOSE, Image.ROTATE_90, Image.TRANSVERSE, Image.ROTATE_270]
    for orientation, turn in enumerate(stored, 1):
        exif = Image.Exif()
        exif[ORIENTATION] = orientation
        origin.add(f"/{orientation}",
                   encode(SCENE if turn is None else SCENE.transpose(turn), exif=exif))
        for query, box in (("w=150&h=50&fit=cover&crop=top", (0, 0, 600, 200)),
                           ("w=150&rect=300,0,300,100", (300, 0, 600, 100))):
            image = picture(cache.get(f"/{orientation}?{query}"))
            assert psnr(image, shrunk((150, 50), box)) > 30, (orientation, query)
            assert ORIENTATION not in image.getexif()


@pytest.mark.parametrize("name", ["cmyk-icc.jpg", "P3-sRGB-color-bars.jpg", "p3.png",
                                  "jpg-24bit-icc-adobe-rgb.jpg", "rgb-to-gbr-test.jpg",
                                  "Giunchedi_Filippo_January_2015_01-grayscale.jpg"])
def test_profiles_are_converted_to_srgb(cache, origin, shared_data, name):
    source = origin.add("/p", (shared_data / "formats" / name).read_bytes()).body
    image = picture(cache.get("/p?w=100&fm=png"))
    assert psnr(image, as_shown(source, image.size)) > 36
    assert "icc_profile" not in image.info


def test_cmyk_without_a_profile_and_16_bits(cache, origin):
    origin.add("/cmyk", encode(Image.new("CMYK", (40, 40), (0, 255, 255, 0))))
    assert is_near(picture(cache.get("/cmyk?w=9")).getpixel((4, 4)), RED)
    origin.add("/deep", encode(Image.new("I", (40, 40), 0x4040), "png"))
    assert picture(cache.get("/deep?w=9")).getpixel((4, 4)) == 64


def test_metadata_is_gone_in_every_format(cache, origin):
    exif = Image.Exif()
    exif[GPS] = {1: "N", 18: "secret-place"}
    assert b"secret-place" in origin.add("/p", encode(SCENE, exif=exif)).body
    for format in FORMATS:
        reply = cache.get(f"/p?w=90&fm={format}")
        assert b"secret-place" not in reply.body and b"exif" not in reply.body.lower()
        assert not picture(reply).getexif()


def test_accept_strings_share_an_entry_per_format(cache, origin):
    origin.add("/p", encode(SCENE))
    offers = [("", "jpeg"), ("image/webp,", "webp"), ("image/avif,image/webp,", "avif"),
              ("image/avif,", "avif"), ("image/webp;q=0,", "jpeg")]
    for index in range(100):
        offer, format = offers[index % len(offers)]
        reply = cache.get("/p?w=90&fm=auto", {"Accept": f"{offer}text/x-{index},*/*;q=0.8"})
        assert reply.headers["Content-Type"] == f"image/{format}"
        assert reply.headers["Vary"] == "Accept"
    assert cache.metric("resizes_total") == 3


@pytest.mark.parametrize("format", ["gif", "webp"])
def test_an_animation_keeps_its_frames_delays_and_loops(cache, origin, format):
    source = origin.add("/p", animation(format)).body
    for headers, chosen in (MODERN, "WEBP"), ({}, "GIF"):
        image = picture(cache.get("/p?w=30&fm=auto", headers))
        assert (image.format, image.n_frames) == (chosen, 3)
        # A GIF counts repeats, and a WebP counts plays.
        plays = [each.info["loop"] + (each.format == "GIF") for each in (image, decode(source))]
        assert plays[0] == plays[1]
        for index, frame in enumerate(ImageSequence.Iterator(image)):
            assert psnr(frame, scene(30, 20, index)) > 20
            assert frame.info["duration"] == 50 + 70 * index
    assert picture(cache.get("/p?w=30&still=1")).n_frames == 1


def test_transparency_is_flattened_only_for_jpeg(cache, origin):
    image = Image.new("RGBA", (200, 100), (0, 0, 0, 0))
    image.paste(RED + (255,), (100, 0, 200, 100))
    origin.add("/p", encode(image, "png"))
    assert is_near(picture(cache.get("/p?w=150&fm=jpeg")).getpixel((5, 5)), WHITE)
    assert is_near(picture(cache.get("/p?w=50&fm=jpeg&bg=0f0")).getpixel((5, 5)), GREEN)
    for accept in "*/*", "image/webp", "image/avif":
        kept = picture(cache.get("/p?w=50&fm=auto", {"Accept": accept}))
        assert [kept.getpixel((x, 5))[3] for x in (5, 45)] == [0, 255]


def test_extreme_shapes(cache, origin):
    origin.add("/strip", encode(scene(20000, 1)))
    wide = picture(cache.get("/strip?w=17000&fm=auto", MODERN))
    assert (wide.format, wide.size) == ("JPEG", (17000, 1))
    assert_refused(cache.get("/strip?w=17000&fm=webp"), 422, "16383")
    for format in FORMATS:
        for width in 1, 100:
            assert picture(cache.get(f"/strip?w={width}&fm={format}")).size == (width, 1)


def test_pixels_frames_and_bytes_are_limited(start, origin):
    cache = start({"images": {"max_frames": 2, "max_source_bytes": "20KiB"}})
    small = encode(scene(8, 8), "png")
    header = b"IHDR" + struct.pack(">II", 32000, 32000) + small[24:29]
    origin.add("/claim", small[:12] + header + struct.pack(">I", zlib.crc32(header)) + small[33:])
    origin.add("/frames", animation("gif"))
    origin.add("/bytes", encode(SCENE, "png"))
    assert_refused(cache.get("/claim?w=9"), 422, "max_pixels")
    assert_refused(cache.get("/frames?w=9"), 422, "max_frames")
    assert_refused(cache.get("/bytes?w=9"), 422, "max_source_bytes")
    assert_refused(cache.get("/frames?w=65500&enlarge=1&still=1"), 422, "max_pixels")


@pytest.mark.parametrize("format", ["gif", "webp", "png"])
@pytest.mark.parametrize("limit", [{"max_frames": 2}, {"max_pixels": 5000}], ids=str)
def test_limits_count_the_frames_that_are_decoded(start, origin, format, limit):
    cache = start({"images": limit})
    origin.add("/p", animation(format))
    assert_refused(cache.get("/p?w=30"), 422, *limit)
    for query in "still=1", "fm=jpeg":
        assert picture(cache.get(f"/p?w=30&{query}")).size == (30, 20)
    assert cache.get("/p?fm=json").json()["frames"] == 3


def test_the_type_comes_from_the_bytes(cache, origin):
    svg = b'<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>'
    origin.add("/a.svg", svg, {"Content-Type": "image/svg+xml"})
    passed = cache.get("/a.svg")
    assert passed.body == svg and "sandbox" in passed.headers["Content-Security-Policy"]
    assert passed.headers["X-Content-Type-Options"] == "nosniff"
    assert "sandbox" in cache.get("/a.svg?w=9").headers["Content-Security-Policy"]
    for path, declared in ("/a.jpg", "image/jpeg"), ("/b", "application/octet-stream"):
        origin.add(path, encode(SCENE, "png"), {"Content-Type": declared})
        reply = cache.get(f"{path}?w=9")
        assert (reply.headers["Content-Type"], picture(reply).format) == ("image/png", "PNG")


def test_variants_change_with_the_original(cache, origin):
    tags = set()
    for colour in RED, BLUE:
        origin.add("/p", encode(Image.new("RGB", (600, 400), colour)),
                   {"Cache-Control": "max-age=60", "Age": "60"})
        for query in "w=300", "w=100", "w=50&fm=webp":
            reply = cache.get(f"/p?{query}")
            assert is_near(picture(reply).getpixel((5, 5)), colour)
            tags.add(reply.headers["ETag"])
    assert len(tags) == 6
