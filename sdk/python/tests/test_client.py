def test_what_is_appended_is_read(client, name):
    client.append(name, {"role": "user", "content": "Hi"}, "two", attributes={"user": name})
    assert [turn.data for turn in client.turns(name)] == [{"role": "user", "content": "Hi"}, "two"]
    assert [context.name for context in client.contexts(attributes={"user": name})] == [name]
    assert name in [context.name for context in client.contexts()]
    assert client.delete(name)
    assert not client.delete(name)
