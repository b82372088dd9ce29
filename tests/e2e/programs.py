"""Other programs that the tests drive."""

import fcntl
import subprocess

from clients import PATIENCE


def output_of(*command, timeout=5 * PATIENCE, **options):
    """The standard output of a command that must succeed."""
    result = subprocess.run(command, capture_output=True, timeout=timeout, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def ffmpeg(*arguments, **options):
    return output_of("ffmpeg", "-v", "error", "-nostdin", *arguments, **options)


def npm_install(folder):
    """Installs what the folder's package.json names, once, however many workers ask."""
    manifest = folder / "package.json"
    installed = folder / "node_modules" / ".installed"
    with manifest.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not installed.exists() or installed.read_text() != manifest.read_text():
            output_of("npm", "install", "--no-audit", "--no-package-lock", "--ignore-scripts",
                      cwd=folder)
            installed.write_text(manifest.read_text())


def curl(*arguments):
    return output_of("curl", "-sSf", "--noproxy", "*", *arguments)
