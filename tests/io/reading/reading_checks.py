"""What the tests of reading share."""

from contextlib import contextmanager

import pytest

import bayes_sfa as sfa


@contextmanager
def finds(kind, *options, **values):
    """Expect one warning, whose finding has this kind and these values, and whose remedy names these options."""
    with pytest.warns(sfa.DataWarning) as caught:
        yield
    (finding,) = (warning.message.finding for warning in caught)
    assert finding.kind == kind
    assert {name: finding.values[name] for name in values} == values
    assert [option for option in options if option not in finding.remedy.parts] == []
