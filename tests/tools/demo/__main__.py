"""Serves generated pictures and a video on loopback, and prints URLs to try.

usage: python3 -m tools.demo TESSERA FOLDER [PORT ADMIN_PORT]
"""

import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

from tools.demo.site_files import prepare

TOUR = """
Tessera is serving {media}. Ctrl-C stops it.

  A gallery and a video {cache}/index.html
  The status page       {admin}/

  A 2400 px original    {cache}/coast.jpg
  500 px, made from it  {cache}/coast.jpg?size=medium
  Cropped, as WebP      {cache}/spiral.jpg?w=300&h=300&fit=cover&fm=webp
  With transparency     {cache}/island.png?w=200
  A video to seek in    {cache}/clip.mp4
  What is held          {admin}/object?url=/coast.jpg
  Metrics               {admin}/metrics

Fetch one twice to see X-Cache change, then purge it:

  curl -s -D- -o/dev/null '{cache}/coast.jpg?w=640'
  {binary} purge /coast.jpg --admin {admin}
"""


def address(usual_port: int) -> str:
    """The usual port if it is free, else any."""
    try:
        with socket.create_server(("127.0.0.1", usual_port)):
            return f"127.0.0.1:{usual_port}"
    except OSError:
        return "127.0.0.1:0"


def serve(binary: str, media: Path, cache: Path, port: int, admin_port: int) -> int:
    command = [binary, "serve", "--origin", str(media), "--cache-dir", str(cache),
               "--listen", address(port), "--set", f"admin.listen={address(admin_port)}",
               "--set", "storage.disks.0.size=256MiB", "--set", "storage.chunk=256KiB",
               "--set", "routes.0.ignore_client_no_cache=true"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
        for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(stop, lambda *_: daemon.terminate())
        urls = {}
        for line in daemon.stderr or ():
            sys.stderr.write(line)
            if found := re.search(r"(admin )?listening on (\S+)", line):
                urls["admin" if found[1] else "cache"] = f"http://{found[2]}"
                if len(urls) == 2:
                    print(TOUR.format(media=media, binary=binary, **urls), flush=True)
        return daemon.wait()


def main() -> None:
    binary, folder = sys.argv[1], Path(sys.argv[2])
    port, admin_port = map(int, sys.argv[3:] or (8080, 8081))
    prepare(folder / "media")
    sys.exit(serve(binary, folder / "media", folder / "cache", port, admin_port))


if __name__ == "__main__":
    main()
