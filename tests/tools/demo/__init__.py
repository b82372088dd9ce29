"""The demo of `./dev run`."""
