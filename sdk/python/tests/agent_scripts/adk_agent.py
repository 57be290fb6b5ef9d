"""Usage: URL SESSION PROMPT... It reports what the model is shown, and hangs on "hang"."""

import asyncio
import json
import sys

from google.adk.agents import LlmAgent
from google.adk.models.base_llm import BaseLlm
from google.adk.models.llm_response import LlmResponse
from google.adk.runners import Runner
from google.adk.tools import ToolContext
from google.genai.types import ModelContent, Part, UserContent

from cxstore.adk import CxstoreSessionService


def said(part):
    if part.function_call:
        return part.function_call.args
    return part.text or part.function_response.response["result"]


class ScriptedModel(BaseLlm):
    async def generate_content_async(self, llm_request, stream=False):
        parts = [part for content in llm_request.contents for part in content.parts]
        print(json.dumps([said(part) for part in parts]))
        if parts[-1].text:
            reply = Part.from_function_call(name="weather", args={"city": parts[-1].text})
        elif "hang" in said(parts[-1]):
            print(json.dumps("hanging"))
            reply = Part(text=sys.stdin.read())
        else:
            yield LlmResponse(content=ModelContent("It i"), partial=True)
            reply = Part(text=f"It is {said(parts[-1])}.")
        yield LlmResponse(content=ModelContent(reply))


def weather(city: str, tool_context: ToolContext) -> str:
    state = tool_context.state
    state["user:asked"] = state.get("user:asked", 0) + 1
    state["city"] = state["temp:city"] = city
    return f"sunny in {city}"


async def main(url, session_id, *prompts):
    runner = Runner(
        app_name="forecast",
        agent=LlmAgent(name="forecaster", model=ScriptedModel(model="scripted"), tools=[weather]),
        session_service=CxstoreSessionService(url),
        auto_create_session=True,
    )
    for prompt in prompts:
        message = UserContent(prompt)
        async for _ in runner.run_async(user_id="u7", session_id=session_id, new_message=message):
            pass
    await runner.close()


asyncio.run(main(*sys.argv[1:]))
