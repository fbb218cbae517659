import { type BodySample, compileCondition, type Exchange, type MaskedRequest } from "../../../plugin-api/index.ts";
import { LARGEST_BODY } from "./schema.ts";

/** This much more is read than is logged, so that a credential which lies across the cut is still recognised. */
const OVERHANG = 4096;

/** Whether and how much of a request's or a response's body is logged. */
export interface BodyRule {
  applies(exchange: Exchange): boolean;
  /** How many bytes to sample. */
  sampled: number;
  textOf(sample: BodySample, request: MaskedRequest): Promise<string | undefined>;
}

export function bodyRule(expression: unknown[] | undefined, bytes = LARGEST_BODY): BodyRule {
  const condition = expression && compileCondition(expression, { guards: false });
  const limit = Math.min(bytes, LARGEST_BODY);
  // A character that was cut in two is left out.
  const decode = (start: Uint8Array) => new TextDecoder().decode(start, { stream: true });
  return {
    applies(exchange) {
      try {
        return condition?.(exchange) ?? true;
      } catch {
        // A text too costly to match is refused by a guard, but a logger refuses nothing.
        return false;
      }
    },
    sampled: limit + OVERHANG,
    async textOf(sample, request) {
      const start = await sample.take();
      const text = request.mask(decode(start));
      const cut = text.length * 3 <= limit ? text : decode(Buffer.from(text).subarray(0, limit));
      return cut.toWellFormed() || undefined;
    },
  };
}
