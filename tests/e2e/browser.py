"""Headless Chromium, for the tests of pages."""

import contextlib

from clients import wait_until
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

FLAGS = ["--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage",
         "--no-proxy-server", "--disable-component-update",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


class Browser(webdriver.Chrome):
    def find(self, selector):
        return self.find_element(By.CSS_SELECTOR, selector)

    def each(self, selector, expression="node.innerText"):
        """Read in one step, since a live page replaces its elements."""
        return self.execute_script(
            f"return [...document.querySelectorAll(arguments[0])].map((node) => {expression})",
            selector)

    def wait_text(self, selector, text):
        wait_until(lambda: text in " ".join(" ".join(self.each(selector)).split()),
                   f"'{text}' in {selector}")

    def emulate(self, width, height, scheme="light"):
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": height, "deviceScaleFactor": 1, "mobile": False})
        self.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def complaints(self):
        """Errors since the last call, blocked loads among them."""
        return [entry["message"] for entry in self.get_log("browser") if entry["level"] == "SEVERE"]


@contextlib.contextmanager
def open_browser():
    options = webdriver.ChromeOptions()
    options.accept_insecure_certs = True
    for flag in FLAGS:
        options.add_argument(flag)
    with Browser(service=Service("/usr/bin/chromedriver"), options=options) as browser:
        yield browser
