import json
import os
import shutil
import time

import pytest

import steering

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1366,900"
)


@pytest.fixture(scope="session")
def scenario(tiny_mission):
    return steering.build(steering.load_mission(str(tiny_mission)))


@pytest.fixture(scope="session")
def steps(scenario):
    return list(steering.fly(scenario))


@pytest.fixture(scope="session")
def result(scenario):
    """Shared by all tests: change only a copy."""
    return steering.simulate(scenario)


@pytest.fixture(scope="session")
def hostile():
    """A name that would run, or load a picture, if a page took it for HTML."""
    return "</script></title><img src=x onerror=alert(1)><!--\"'&lt;"


class Page:
    """A browser tab."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, url):
        self.driver.get(url)

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def each(self, selector, expression):
        """A JavaScript expression of `e`, for each element that matches."""
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
        return self.run(script, selector)

    def count(self, selector):
        return len(self.each(selector, "0"))

    def text(self, selector):
        """Of what can be seen."""
        return " ".join(self.each(selector, "e.checkVisibility() ? e.textContent : ''")).strip()

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def wait(self, condition):
        deadline = time.monotonic() + 120
        while not (found := condition()):
            assert time.monotonic() < deadline, self.run("return document.body.innerText")
            time.sleep(0.05)
        return found

    def requests(self):
        """The addresses asked for since the last call."""
        events = (json.loads(e["message"])["message"] for e in self.driver.get_log("performance"))
        sent = (e["params"] for e in events if e["method"] == "Network.requestWillBeSent")
        return {one["request"]["url"] for one in sent} - {"data:,"}

    def errors(self):
        """Exceptions and breaches of the content security policy, since the last call."""
        return [e["message"] for e in self.driver.get_log("browser") if e["source"] != "network"]


@pytest.fixture(scope="session")
def driver(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    chromedriver = shutil.which("chromedriver")
    if not (browser and chromedriver):
        pytest.skip("chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
    for flag in [*FLAGS.split(), profile, *["--no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(chromedriver)) as driver:
        driver.get("about:blank")
        yield driver


@pytest.fixture
def page(driver):
    """A test that uses it fails if any script does."""
    page = Page(driver)
    page.requests()
    page.errors()
    yield page
    page.open("about:blank")
    assert page.errors() == []
