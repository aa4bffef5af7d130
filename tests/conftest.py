import pytest
from hypothesis import settings

import stromata
from shared_worker import SharedWorker
from stromata.render import opengl
from stromata.support.machine import collect_less_often
from support import small

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
collect_less_often()


def pytest_runtest_setup(item):
    if item.get_closest_marker("opengl") and not opengl.offscreen_window_class():
        pytest.skip(opengl.INSTALL_HINT)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session", autouse=True)
def one_worker_unless_asked():
    """The tests already fill the cores, and a worker takes longer to start than most of their studies do."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stromata.studies.workers.pool.available_cores", lambda: 1)
        patch.setattr("stromata.support.side_by_side.thread_count", lambda: 1)
        patch.setattr("stromata.studies.workers.pool.WorkerProcess", SharedWorker)
        yield


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """A finished 2D run that tests must not change."""
    return stromata.run(small({"run.days": 30}), tmp_path_factory.mktemp("small") / "run", render=False)


@pytest.fixture(scope="session")
def small_run_3d(tmp_path_factory):
    return stromata.run(small(dimensions=3), tmp_path_factory.mktemp("small3d") / "run", render=False)


@pytest.fixture
def cli(capsys):
    """Call the command line in this process. Returns (status, stdout, stderr)."""
    from stromata.cli import main

    def call(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
