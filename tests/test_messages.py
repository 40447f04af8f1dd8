"""Messages keep the code that they mention apart from their words."""

import pickle

import pytest

import bayes_sfa as sfa
from bayes_sfa.messages import Call, Either, Message, Option


@pytest.mark.parametrize(
    ("value", "typed"),
    [("exponential", '"exponential"'), ('6" pipe', "'6\" pipe'"), ("a\\b", r"'a\\b'"), (["yes", 1], '["yes", 1]')],
)
def test_an_option_is_written_as_python_would_read_it(value, typed):
    assert str(Option("treated", value)) == f"treated={typed}"
    assert eval(f"dict({Option('treated', value)})") == {"treated": value}


def test_only_code_is_rewritten_and_text_that_looks_like_code_is_not():
    message = "Column starts=2 is odd. Try " + Message(Option("starts", 50), Either(" now", "")) + "."
    assert str(message) == "Column starts=2 is odd. Try starts=50 now."
    assert message.render(lambda code: f"<{type(code).__name__}>") == "Column starts=2 is odd. Try <Option><Either>."


def test_joining_leaves_out_what_is_empty():
    assert str(Message.join(" or ", ["", Call("test", "rho_u", method="lr"), Message(), "no"])) == (
        'test("rho_u", method="lr") or no'
    )


def test_an_error_keeps_its_message_on_the_way_back_from_a_worker():
    error = pickle.loads(pickle.dumps(sfa.Error("Try ", Call("sample", draws=5), ".")))
    assert error.message.parts == ("Try ", Call("sample", draws=5), ".")
    assert str(error) == "Try sample(draws=5)."
