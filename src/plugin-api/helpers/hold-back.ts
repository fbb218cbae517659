import { clientLeft } from "../../transport/call.ts";
import type { Exchange } from "../index.ts";

/**
 * Makes a request wait, and ends it if its client leaves meanwhile. `scheduler.wait` would reject only after the
 * runtime has dropped such a request, which would then never be logged.
 */
export function holdBack({ signal }: Exchange, milliseconds: number): Promise<undefined> {
  return new Promise((resolve, reject) => {
    const end = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", end);
      if (signal.aborted) reject(clientLeft());
      else resolve(undefined);
    };
    const timer = setTimeout(end, signal.aborted ? 0 : milliseconds);
    signal.addEventListener("abort", end);
  });
}
