"""Puts prompts to the real Claude Code, and reports each result."""

import asyncio
import json
import sys

from claude_agent_sdk import (
    ClaudeAgentOptions,
    ClaudeSDKClient,
    ResultMessage,
    create_sdk_mcp_server,
    tool,
)

from cxstore.claude import CxstoreSessionStore


@tool("weather", "Tells a city's weather", {"city": str})
async def weather(arguments):
    return {"content": [{"type": "text", "text": f"Rain in {arguments['city']}"}]}


async def main(phase, url, session_id, folder, *prompts):
    options = ClaudeAgentOptions(
        session_store=CxstoreSessionStore(url),
        session_store_flush="eager",
        cwd=folder,
        setting_sources=[],
        tools=["Agent"],
        mcp_servers={"guide": create_sdk_mcp_server("guide", tools=[weather])},
        allowed_tools=["Agent", "mcp__guide__weather"],
        **{"session_id" if phase == "start" else "resume": session_id},
    )
    async with ClaudeSDKClient(options) as agent:
        for prompt in prompts:
            await agent.query(prompt)
            async for message in agent.receive_response():
                if isinstance(message, ResultMessage):
                    print(json.dumps(message.result))


asyncio.run(main(*sys.argv[1:]))
