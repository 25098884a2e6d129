"""Where two threads meet, events fix their order, so no test depends on timing."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from toral.errors import NoCircleWarning, ToralWarning, warn
from toral.runtime.warning_scopes import (
    catching_library_warnings,
    ignoring_warnings,
    redirecting_warnings,
)

SCOPES = {
    "ignoring": ignoring_warnings,
    "redirecting": lambda: redirecting_warnings(lambda *_: None),
    "catching": catching_library_warnings,
}
each_scope = pytest.mark.parametrize("scope", SCOPES.values(), ids=SCOPES)


@contextmanager
def another_thread_in(scope):
    """Gives what the scope gave, and a function that makes the thread leave it."""
    inside, released, given = threading.Event(), threading.Event(), []

    def stay():
        with scope() as value:
            given.append(value)
            inside.set()
            released.wait()

    def leave():
        released.set()
        future.result()

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(stay)
        try:
            assert inside.wait(60)
            yield given[0], leave
        finally:
            leave()


def texts(shown):
    return [str(warning.message) for warning in shown]


def test_ignoring_drops_the_categories_of_all_open_scopes_and_no_other(recwarn):
    with ignoring_warnings(ToralWarning):
        with ignoring_warnings(FutureWarning):
            warn("a subclass", NoCircleWarning)
            warnings.warn("a library's", FutureWarning, stacklevel=1)
            warnings.warn("another category", RuntimeWarning, stacklevel=1)
        warnings.warn("after the inner scope", FutureWarning, stacklevel=1)
    warn("after both")
    assert texts(recwarn) == ["another category", "after the inner scope", "after both"]


def test_a_listener_gets_what_is_not_ignored(recwarn):
    heard = []
    with redirecting_warnings(lambda *warning: heard.append(warning)):
        warn("heard", NoCircleWarning)
        with ignoring_warnings():
            warn("ignored")
        warnings.warn("a library's", stacklevel=1)
    assert heard == [("heard", NoCircleWarning)]
    assert texts(recwarn) == ["a library's"]


@pytest.mark.parametrize("action", ["ignore", "once", "error"])
def test_catching_does_not_depend_on_the_users_filters(action):
    warnings.simplefilter(action)
    with catching_library_warnings() as caught:
        for _ in range(2):
            warnings.warn("cut short", stacklevel=1)
    assert list(map(str, caught)) == ["cut short"] * 2


@each_scope
def test_another_threads_scope_takes_no_warning(scope, recwarn):
    with another_thread_in(scope) as (caught, _):
        warn("Toral's")
        warnings.warn("the user's", stacklevel=1)
    assert texts(recwarn) == ["Toral's", "the user's"]
    assert {warning.filename for warning in recwarn} == {__file__}
    assert not caught


@each_scope
def test_another_threads_scope_leaves_the_users_filters_in_force(scope):
    warnings.simplefilter("error")
    with another_thread_in(scope), pytest.raises(ToralWarning, match="raised"):
        warn("raised")


@each_scope
def test_scopes_that_overlap_leave_later_warnings_alone(scope, recwarn):
    """The first to enter is the first to leave, which `catch_warnings` does not survive."""
    with another_thread_in(scope) as (_, leave), ignoring_warnings():
        leave()
        warnings.warn("still ignored", stacklevel=1)
    warnings.warn("later", stacklevel=1)
    assert texts(recwarn) == ["later"]
