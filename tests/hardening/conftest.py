import warnings

import pytest

from hhcore.exceptions import BoundaryWarning, WeakIdentificationWarning

from helpers.estimators import cases


@pytest.fixture(params=cases())
def case(request):
    with warnings.catch_warnings():
        for category in (BoundaryWarning, WeakIdentificationWarning):  # the samples are small
            warnings.simplefilter("ignore", category)
        yield cases()[request.param]
