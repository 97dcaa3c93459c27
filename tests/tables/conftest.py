import pytest

from tests.support.small_tables import read, substance


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """The substance of the small tables as they are."""
    return substance(read(tmp_path_factory.mktemp("clean")))
