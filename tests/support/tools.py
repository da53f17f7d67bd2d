"""System tools that some tests need."""

import os
import shutil

import pytest


def require(tool):
    """Skips the test without the tool. CI installs every tool, so there the test fails instead."""
    if not shutil.which(tool):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")
