// LangGraph's own tests of a checkpointer.

import { deltaChannelHistoryTests, validate } from "@langchain/langgraph-checkpoint-validation";
import { CxstoreSaver } from "cxstore/langgraph";
import { newName, serveAll } from "./support/frontends.ts";

const { url } = await serveAll();

const initializer = {
  checkpointerName: "CxstoreSaver",
  createCheckpointer: () => new CxstoreSaver(url, { prefix: `${newName()}/` }),
};
validate(initializer);
deltaChannelHistoryTests(initializer);
