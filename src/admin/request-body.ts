import type * as z from "zod";
import { LIMITS } from "../config/limits.ts";
import { toExactText } from "../http/bytes.ts";
import { RequestBody } from "../http/request-body.ts";
import { isDeeperThan } from "../support/json.ts";
import { checkAgainst } from "../validation/schema-check.ts";
import { badRequest } from "./replies.ts";

export async function readText(request: Request, limit: number, advice = ""): Promise<string> {
  const declared = request.headers.get("content-length");
  const bytes = await new RequestBody(request.body, declared === null ? undefined : Number(declared)).read(limit);
  if (!bytes) throw badRequest(`invalid request body: it is larger than the limit of ${limit} bytes${advice}`);
  const text = toExactText(bytes);
  if (text === undefined) throw badRequest("invalid request body: it is not UTF-8");
  return text.replace(/^\uFEFF/, "");
}

/** Undefined for an empty body. The error never quotes the body, which can hold credentials. */
export function parseJson(text: string, depth: number = LIMITS.jsonDepth): unknown {
  if (text.trim() === "") return undefined;
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const position = /at position \d+(?: \(line \d+ column \d+\))?$/.exec((error as Error).message)?.[0];
    throw badRequest(`invalid request body: it is not valid JSON${position ? ` ${position}` : ""}`);
  }
  if (isDeeperThan(value, depth)) throw badRequest(`invalid request body: it is nested more than ${depth} levels deep`);
  return value;
}

/** The body is JSON whatever its Content-Type, since `curl -d` calls it a form. */
export const readJson = async (request: Request): Promise<unknown> =>
  parseJson(await readText(request, LIMITS.resourceBytes));

export async function readAs<Schema extends z.ZodType>(request: Request, schema: Schema): Promise<z.output<Schema>> {
  const body = (await readJson(request)) ?? {};
  const [problem] = checkAgainst(schema, body, () => false).problems;
  if (problem) throw badRequest(`invalid request body: ${problem.text}`);
  return schema.parse(body);
}
