from contextlib import ExitStack

import pytest


@pytest.fixture
def opened():
    with ExitStack() as stack:

        def opened(driver):
            stack.callback(driver.close)
            driver.open()
            return driver

        yield opened
