// A streamed two-turn tool loop on both protocols. Arguments: base URL, key, model.
import OpenAI from "openai";

const [baseURL, apiKey, model] = process.argv.slice(2);
const client = new OpenAI({ baseURL, apiKey, maxRetries: 0 });
const weather = { name: "weather", parameters: { type: "object", properties: { city: { type: "string" } } } };
const question = { role: "user", content: "Weather in Oslo and Lima?" };
const forecast = (args) => `Sunny in ${JSON.parse(args).city}`;

async function chat() {
  const messages = [question];
  const tools = [{ type: "function", function: weather }];
  const ask = () => client.chat.completions.stream({ model, messages, tools }).finalMessage();
  const first = await ask();
  messages.push(first);
  for (const call of first.tool_calls) {
    messages.push({ role: "tool", tool_call_id: call.id, content: forecast(call.function.arguments) });
  }
  return (await ask()).content;
}

async function responses() {
  const input = [question];
  const tools = [{ type: "function", ...weather }];
  const ask = () => client.responses.stream({ model, input, tools }).finalResponse();
  const { output } = await ask();
  input.push(...output);
  for (const call of output.filter((item) => item.type === "function_call")) {
    input.push({ type: "function_call_output", call_id: call.call_id, output: forecast(call.arguments) });
  }
  return (await ask()).output.at(-1).content[0].text;
}

console.log(JSON.stringify([await chat(), await responses()]));
