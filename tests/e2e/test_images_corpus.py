"""Real files: every one to every format, and photographs to every size."""

from statistics import mean

import pytest
from pictures import FORMATS, as_shown, decode, encode, on_white, picture, psnr, with_one_bit_alpha
from PIL import ImageFilter

LONGER_SIDES = {"large-2048": 2048, "large-1600": 1600, "large": 1024, "medium-800": 800,
                "medium-640": 640, "medium": 500, "small-320": 320, "small": 240,
                "square-150": 150, "thumb": 100, "square": 75}
EVERY_INPUT = {"images": {"allow_avif": True, "allow_heic": True, "allow_tiff": True}}


def add_folder(origin, folder):
    """The paths at which the origin now has the folder's pictures, and their bytes."""
    sources = {f"/{file.name}": file.read_bytes() for file in sorted(folder.iterdir())
               if file.suffix not in (".txt", ".README", ".LICENSE", "")}
    assert sources
    for path, source in sources.items():
        origin.add(path, source)
    return sources


def likeness(one, other):
    """PSNR after a blur, which forgives dithering but no wrong colour."""
    return psnr(*(on_white(each).filter(ImageFilter.GaussianBlur(2)) for each in (one, other)))


def least_likeness(image, format):
    """Halved chroma harms thin saturated bars whoever encodes them, so Pillow sets that bar."""
    if format in ("png", "gif"):
        return 28
    by_pillow = encode(on_white(image), "webp" if format == "webp" else "jpeg", quality=80)
    return min(28, likeness(decode(by_pillow), image) - 1.5)


@pytest.mark.parametrize("folder", ["photos", "formats", "orientation", "pngsuite"])
def test_every_file_converts_to_every_format(start, origin, shared_data, folder):
    cache = start(EVERY_INPUT, resize={"timeout": "1m"})  # Workers yield to a busy machine.
    unlike = {}
    for path, source in add_folder(origin, shared_data / folder).items():
        side = min(64, max(decode(source).size))
        expected = None
        for format in FORMATS:
            reply = cache.get(f"{path}?w=64&h=64&fm={format}")
            image = picture(reply)
            assert reply.headers["Content-Type"] == f"image/{format}"
            assert max(image.size) == side
            expected = expected or as_shown(source, image.size)
            shown = as_shown(reply.body, image.size)
            wanted = with_one_bit_alpha(expected) if format == "gif" else expected
            if (score := likeness(shown, wanted)) < least_likeness(wanted, format):
                unlike[path, format] = round(score, 1)
    assert not unlike, str(unlike)


def test_every_size_of_every_photo_is_a_hit_after_a_restart(cache, origin, shared_data):
    made = {}
    for path in add_folder(origin, shared_data / "photos"):
        for name, side in LONGER_SIDES.items():
            reply = cache.get(f"{path}?size={name}")
            size = picture(reply).size
            assert max(size) == side and (min(size) == side) == name.startswith("square")
            assert reply.cache == ("MISS" if side == 2048 else "RESIZED")
            made[f"{path}?size={name}"] = reply.body
    asked = len(origin.log)
    cache.restart()
    for target, body in made.items():
        reply = cache.get(target)
        assert (reply.cache, reply.body == body) == ("HIT", True), target
    assert len(origin.log) == asked


def test_a_parent_costs_under_one_decibel(cache, origin, shared_data):
    losses = {"w=800": [], "w=1024": [], "w=1600": [], "w=2048": []}
    for path, source in add_folder(origin, shared_data / "photos").items():
        direct = picture(cache.get(f"{path}?w=500"))
        ideal = as_shown(source, direct.size)
        for index, (parent, loss) in enumerate(losses.items()):
            cache.get(f"{path}?copy={index}&{parent}")
            derived = picture(cache.get(f"{path}?copy={index}&w=500"))
            loss.append(psnr(direct, ideal) - psnr(derived, ideal))
    assert cache.metric("resizes_total", **{"from": "parent"}) == sum(map(len, losses.values()))
    assert all(mean(loss) < 1 for loss in losses.values()), losses
