"""Usage: URL CONVERSATION PROMPT... It reports what the model is shown, and hangs on "hang"."""

import asyncio
import json
import sys

from pydantic_ai import Agent, Conversation
from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart
from pydantic_ai.models.function import FunctionModel

from cxstore.pydantic_ai import CxstoreConversationStore


def model(messages, _):
    parts = [part for message in messages for part in message.parts]
    print(json.dumps([getattr(part, "content", None) or part.args for part in parts]))
    if parts[-1].part_kind == "user-prompt":
        return ModelResponse([ToolCallPart("weather", {"city": parts[-1].content})])
    return ModelResponse([TextPart(f"It is {parts[-1].content}.")])


def weather(city: str) -> str:
    if city == "hang":
        print(json.dumps("hanging"))
        sys.stdin.read()
    return f"sunny in {city}"


async def main(url, conversation_id, *prompts):
    agent, store = Agent(FunctionModel(model), tools=[weather]), CxstoreConversationStore(url)
    for prompt in prompts:
        loaded = await store.load(conversation_id) or Conversation(conversation_id=conversation_id)
        await store.save(await agent.run(prompt, conversation=loaded))


asyncio.run(main(*sys.argv[1:]))
