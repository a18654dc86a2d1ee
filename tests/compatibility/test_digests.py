import json

import pytest

from tests.compatibility import digests

STORED = json.loads(digests.STORED.read_text())


@pytest.mark.parametrize("setting", digests.SETTINGS)
@pytest.mark.parametrize("name", digests.CIRCUITS)
def test_the_bits_are_the_stored_ones(name, setting):
    assert digests.digests_of(name, setting) == STORED["bits"][f"{name}: {setting}"]


def test_saved_counts_keep_their_ids():
    assert digests.strong_ids() == STORED["strong_ids"]
