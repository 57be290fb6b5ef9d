import pytest

import cxstore


def test_contexts_are_found_by_nested_attributes(client, name):
    for lead in "me", "you":
        client.set(f"{name}/{lead}", attributes={"a team": {"id": name, 'the "lead"': lead}})
    found = client.contexts(attributes={"a team": {"id": name, 'the "lead"': "me"}})
    assert [context.name for context in found] == [f"{name}/me"]


def test_small_pages_give_every_context(client, name):
    names = [f"{name}/{n}" for n in range(5)]
    client.commit(*(cxstore.Step(each, turns=["Hi"]) for each in names))
    assert [context.name for context in client.contexts(prefix=name, page_size=2)] == names
    with pytest.raises(cxstore.InvalidRequestError, match="page_size"):
        list(client.contexts(page_size=0))
