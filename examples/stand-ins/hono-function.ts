// Hono 4 is the last line with the Lambda adapter built in.
import { Hono } from "hono-v4";
import { handle, streamHandle } from "hono-v4/aws-lambda";
import { getCookie, setCookie } from "hono-v4/cookie";
import { streamText } from "hono-v4/streaming";
import type { LambdaHandler } from "./lambda-invoke.ts";
// Defines the global that streamHandle needs.
import "./lambda-stream.ts";

const app = new Hono();

// Each route matches the path's last segment, so the app works under any gateway route.
app.get("/:path{(?:.*/)?cookies}", (c) => {
  setCookie(c, "theme", "dark");
  // The comma in Expires catches a gateway that joins cookies and splits them again.
  setCookie(c, "visit", "1", { expires: new Date(Date.now() + 3_600_000), httpOnly: true });
  return c.json({ received: getCookie(c) });
});

app.post("/:path{(?:.*/)?bytes}", async (c) =>
  c.body(await c.req.arrayBuffer(), 200, { "content-type": "application/octet-stream" }),
);

app.get("/:path{(?:.*/)?countdown}", (c) =>
  streamText(c, async (stream) => {
    for (const count of ["three", "two", "one"]) {
      await stream.writeln(count);
      await stream.sleep(500);
    }
    await stream.writeln("lift-off");
  }),
);

app.all("*", async (c) =>
  c.json({ name: "hono", method: c.req.method, path: c.req.path, query: c.req.queries(), body: await c.req.text() }),
);

/** A Hono app as it would be deployed to Lambda. */
export const honoHandler: LambdaHandler = handle(app) as (event: never) => unknown;

/** The same app, for InvokeWithResponseStream. */
export const honoStreamingHandler: LambdaHandler = streamHandle(app) as LambdaHandler;
