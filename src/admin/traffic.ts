import { Hono } from "hono";
import * as z from "zod";
import { readTotals } from "../telemetry/totals/client.ts";
import { badRequest, json } from "./replies.ts";
import type { AdminEnv } from "./scope.ts";

const MOST_WITH_POINTS = 100;

const whole = (meaning: string) =>
  z
    .string()
    .regex(/^\d{1,10}$/, meaning)
    .transform(Number);
const LIMIT = `must be a whole number from 0 to ${MOST_WITH_POINTS}`;

const querySchema = z
  .strictObject(
    {
      range: z.enum(["hour", "day"], "must be hour or day").default("hour"),
      since: whole("must be a time in Unix seconds").optional(),
      route: z.string().optional(),
      upstream: z.string().optional(),
      node: z.string().optional(),
      limit: whole(LIMIT).pipe(z.number().max(MOST_WITH_POINTS, LIMIT)).default(20),
    },
    "the parameters are range, since, route, upstream, node and limit",
  )
  .refine(({ route, upstream, node }) => route === undefined || (upstream ?? node) === undefined, {
    error: "route cannot be combined with upstream or node",
  });

export const trafficRoutes = new Hono<AdminEnv>().get("/", async (c) => {
  const { data: query, error } = querySchema.safeParse(c.req.query());
  if (query) return json(200, await readTotals(c.env, (totals) => totals.traffic(query)));
  const problems = error.issues.map(({ path, message }) => [...path, message].join(" "));
  throw badRequest(`invalid query: ${problems.join("; ")}`);
});
