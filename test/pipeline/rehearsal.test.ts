import { expect, test } from "vitest";
import { useGateway } from "../support/hooks.ts";

const worker = useGateway({ entry: "test/pipeline/rehearsal-worker.ts", withoutObjects: true });

// The gateway ignores a failed rehearsal, so nothing else would show that it had stopped working.
test("the rehearsal reaches its made-up node while the Worker starts, and logs nothing", async () => {
  expect(await (await worker.fetch("/")).json()).toEqual({ status: 204 });
  expect(worker.logs).toEqual([]);
});
