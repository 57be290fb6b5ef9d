"""The Claude Code that the SDK bundles, against a scripted model."""

import json
import os
import subprocess
import time
import uuid

import pytest
from messages_api import MessagesAPI
from processes import AgentProcess

import cxstore

if not os.environ.get("CI"):
    pytest.importorskip("claude_agent_sdk")

TASK = {"description": "Choose", "prompt": "Name a city", "run_in_background": False}

# What the model does when its last message has each text. The last line gets no answer.
SCRIPT = {
    "Where to?": {"type": "tool_use", "id": "toolu_1", "name": "Agent", "input": TASK},
    "Name a city": {"type": "text", "text": "Oslo is nice"},
    "Oslo is nice": {"type": "text", "text": "Go north"},
    "How is it there?": {
        "type": "tool_use",
        "id": "toolu_2",
        "name": "mcp__guide__weather",
        "input": {"city": "Oslo"},
    },
    "Carry on, please": {"type": "text", "text": "Take an umbrella"},
    "Rain in Oslo": None,
}


def reply(messages):
    last = json.dumps([message for message in messages if message["role"] == "user"][-1])
    return next(block for cue, block in SCRIPT.items() if cue in last)


def environment(home, api):
    """Nothing of the user's, and nothing of an earlier process."""
    (home / "config").mkdir(parents=True)
    return {
        **{name: os.environ[name] for name in ("PATH", "PYTHONPATH") if name in os.environ},
        **api.environment,
        "HOME": str(home),
        "TMPDIR": str(home),
        "CLAUDE_CONFIG_DIR": str(home / "config"),
        "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1",
        "DISABLE_AUTOUPDATER": "1",
        "DISABLE_ERROR_REPORTING": "1",
        "DISABLE_TELEMETRY": "1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (outcome := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return outcome


def living():
    """Each process that has not ended, with its parent."""
    table = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid=,stat="], text=True)
    rows = map(str.split, table.splitlines())
    return {int(pid): int(parent) for pid, parent, state in rows if not state.startswith("Z")}


def descendants(pid, parents):
    children = {child for child, parent in parents.items() if parent == pid}
    return children.union(*(descendants(child, parents) for child in children))


def test_a_killed_agent_resumes_through_another_frontend(serve, tmp_path):
    first, second = serve(), serve()
    client, session, folder = cxstore.Client(second.url), uuid.uuid4(), tmp_path / "project"
    folder.mkdir()

    with MessagesAPI(reply) as api:

        def run(phase, frontend, *prompts):
            arguments = phase, frontend.url, session, folder, *prompts
            env = environment(tmp_path / phase, api)
            return AgentProcess("claude_agent.py", *arguments, env=env)

        with run("start", first, "Where to?", "How is it there?") as agent:
            assert agent.report() == "Go north"
            (context,) = wait_until(lambda: list(client.contexts()))
            wait_until(lambda: "Rain in Oslo" in str([t.data for t in client.turns(context.id)]))
            children = descendants(agent.process.pid, living())
        assert children
        wait_until(lambda: children.isdisjoint(living()))
        first.kill()

        with run("resume", second, "Carry on, please") as agent:
            assert agent.finish() == ["Take an umbrella"]

    history = ["Where to?", "Name a city", "Oslo is nice", "Go north", "How is it there?"]
    history += ["Rain in Oslo", "Carry on, please"]
    shown = json.dumps(api.shown[-1])
    assert [shown.count(text) for text in history] == [1] * len(history)
    assert sorted(history, key=shown.index) == history
    assert any(turn.type.startswith("claude.Entry/subagents/") for turn in client.turns(context.id))
    log = second.cli("log", f"@{context.name}")
    assert all(text in log for text in [*history, "Take an umbrella"])
    assert "claude.Batch" not in log
