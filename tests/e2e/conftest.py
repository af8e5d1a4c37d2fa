import resource

import pytest

import frames
from lab import Lab
from pki import Pki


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
