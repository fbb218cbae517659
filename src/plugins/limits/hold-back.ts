import { CLIENT_LEFT, errorReply } from "../../plugin-api/helpers/index.ts";
import type { Exchange, OutgoingResponse } from "../../plugin-api/index.ts";

function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", end);
      resolve();
    };
    const timer = setTimeout(end, signal.aborted ? 0 : milliseconds);
    signal.addEventListener("abort", end);
  });
}

/** Makes a request wait for its turn, and ends it if its client leaves meanwhile. */
export async function holdBack({ signal }: Exchange, milliseconds: number): Promise<OutgoingResponse | undefined> {
  if (milliseconds < 1) return undefined;
  await pause(milliseconds, signal);
  return signal.aborted ? errorReply(CLIENT_LEFT, "the client closed the request") : undefined;
}
