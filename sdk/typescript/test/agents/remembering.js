// Runs a graph that prints what its user has said in any thread, and remembers one more thing.

import { Annotation, START, StateGraph } from "@langchain/langgraph";
import { CxstoreStore } from "cxstore/langgraph";

const [url, said] = process.argv.slice(2);
const namespace = ["users", "u7"];

async function remember({ said }, { store }) {
  const earlier = await store.search(namespace, { filter: { kind: { $in: ["said"] } } });
  await store.put(namespace, said, { kind: "said", said });
  const latest = await store.get(namespace, said);
  return { known: [latest, ...earlier].map((item) => item.value.said) };
}

const graph = new StateGraph(Annotation.Root({ said: Annotation(), known: Annotation() }))
  .addNode("remember", remember)
  .addEdge(START, "remember")
  .compile({ store: new CxstoreStore(url) });

console.log(JSON.stringify((await graph.invoke({ said })).known));
