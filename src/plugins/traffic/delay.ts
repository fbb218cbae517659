import { CLIENT_LEFT } from "../../plugin-api/helpers/index.ts";
import { type Exchange, GatewayError } from "../../plugin-api/index.ts";

/** Holds a request up, and ends it if the client leaves meanwhile. */
export async function delay({ signal }: Exchange, seconds: number): Promise<void> {
  await scheduler.wait(seconds * 1000, { signal }).catch(() => {
    throw new GatewayError(CLIENT_LEFT, "the client left");
  });
}
