import os
import resource

import pytest

import frames
from http_backend import FLAVOURS
from lab import Lab, endpoint
from pki import Pki

os.environ["EPPGATE_ASSERT"] = "1"


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    return Pki(tmp_path_factory.mktemp("pki"))


@pytest.fixture
def lab(tmp_path, pki):
    lab = Lab(tmp_path, pki)
    yield lab
    for process in lab.processes:
        print(process.log[-3000:])
    lab.close()


@pytest.fixture(params=["dedicated", "shared"])
def mode(request):
    return request.param


@pytest.fixture
def corpus():
    if not frames.CORPUS:
        pytest.skip("EPPGATE_CORPUS is not set")
    return frames.CORPUS


@pytest.fixture(params=list(FLAVOURS))
def flavour(request):
    return request.param


@pytest.fixture
def http(lab):
    """Makes HTTP backends before one sandbox, and at the end requires that none saw a breach of its contract."""
    sandbox, made = lab.sandbox("--account", "ClientX:" + frames.PASSWORD), []
    (lab.folder / "token").write_text("first-token\n")

    def make(flavour, **options):
        made.append(FLAVOURS[flavour](endpoint(sandbox.address), lab.pki.clients["ClientX"], **options))
        lab.closers.append(made[-1].stop)
        return made[-1]

    yield make
    assert [breach for each in made for breach in each.breaches] == []
