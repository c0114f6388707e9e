"""Gives each test a folder and a warehouse of its own."""

from pathlib import Path

import mordell
import pytest


@pytest.fixture(autouse=True)
def sandbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MORDELL_WAREHOUSE", str(tmp_path / "warehouse"))
    monkeypatch.setenv("MORDELL_TABLE_CACHE", "off")


@pytest.fixture
def repository():
    return Path(__file__).parents[2]


@pytest.fixture
def db():
    with mordell.connect() as connection:
        yield connection
