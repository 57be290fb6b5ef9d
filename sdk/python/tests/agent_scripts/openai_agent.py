"""An agent with a tool. `start` stops in its second run, after the tool; `resume` goes on."""

import asyncio
import json
import sys

from agents import Agent, Runner, function_tool
from agents.testing import ModelStep, ScriptedModel, assistant_message, function_call

from cxstore.openai_agents import CxstoreSession


@function_tool
def weather(city: str) -> str:
    return f"Rain in {city}"


def wait_to_be_killed(_):
    print(json.dumps("waiting"))
    sys.stdin.read()


async def main(phase, url, session_id):
    model = ScriptedModel()
    agent = Agent(name="Guide", model=model, tools=[weather])
    session = CxstoreSession(session_id, url)
    if phase == "start":
        model.enqueue([assistant_message("Hello, Ada")])
        model.enqueue([function_call("weather", {"city": "Oslo"}, call_id="call-1")])
        model.enqueue(ModelStep.respond(wait_to_be_killed))
        await Runner.run(agent, "I am Ada", session=session)
        await Runner.run(agent, "How is Oslo?", session=session)
    else:
        model.enqueue([assistant_message("Take an umbrella", item_id="last")])
        await Runner.run(agent, "Go on", session=session)
        print(json.dumps(model.last_call.input))


asyncio.run(main(*sys.argv[1:]))
