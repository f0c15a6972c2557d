// The stream of server-sent events. EventSource cannot send a token, so it is read with fetch.

import { request } from "./api.js";

/**
 * Yields events until the stream ends.
 * @param {AbortSignal} signal
 * @param {() => void} onBytes called whenever something arrives
 * @returns {AsyncGenerator<{name: string, data: string}>}
 */
export async function* events(signal, onBytes) {
  const reader = (await request("events", { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  let event = { name: "", data: "" };
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    onBytes();
    const lines = (rest + chunk.value).split(/\r?\n/);
    rest = lines.pop();
    for (const line of lines) {
      if (line.startsWith("event:")) event.name = line.slice("event:".length).trim();
      else if (line.startsWith("data:")) event.data += line.slice("data:".length);
      else if (line === "" && event.data) {
        yield event;
        event = { name: "", data: "" };
      }
    }
  }
}
