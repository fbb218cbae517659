import type * as z from "zod";
import { isAddress, isIndirect, isPrivateHost } from "../../../plugin-api/helpers/index.ts";
import { fields, type Remark } from "../../../plugin-api/index.ts";
import { DEFAULT_ADDRESS, exportUrlOf, type metadataSchema, type schema } from "./schema.ts";

const remarkIf = (holds: unknown, path: string, message: string): Remark[] =>
  holds ? [{ path: path.split("."), message }] : [];

function fractionRemarks(sampler: { name?: string; options?: { fraction?: number } } | undefined, at: string) {
  const fraction = sampler?.options?.fraction ?? 0;
  const path = `${at}.options.fraction`;
  return sampler?.name === "trace_id_ratio"
    ? remarkIf(fraction <= 0 || fraction > 1, path, "should be above 0 and at most 1, such as 0.1 for 10%")
    : remarkIf(fraction > 0, path, "has no effect unless this sampler is trace_id_ratio");
}

export function review({ sampler, additional_attributes = [] }: z.input<typeof schema>): Remark[] {
  return [
    ...remarkIf(!sampler?.name, "sampler.name", "is always_off by default, so no span is sent"),
    ...fractionRemarks(sampler, "sampler"),
    ...fractionRemarks(sampler?.options?.root, "sampler.options.root"),
    ...additional_attributes
      .filter((name) => !isIndirect(name) && !fields.variable.safeParse(name).success)
      .map((name) => ({ path: ["additional_attributes"], message: `${name} is no variable that the gateway knows` })),
  ];
}

export function reviewMetadata({ collector = {}, batch_span_processor: batch = {} }: z.input<typeof metadataSchema>) {
  const { address = DEFAULT_ADDRESS, request_headers = {}, request_timeout = 0 } = collector;
  const url = isIndirect(address) ? null : URL.parse(exportUrlOf(address));
  const host = url?.hostname.replace(/^\[|\]$/g, "");
  const isUnreachable = host && (isAddress(host) || isPrivateHost(host));
  const isExposed = !isUnreachable && url?.protocol === "http:" && Object.keys(request_headers).length > 0;
  return [
    ...remarkIf(isUnreachable, "collector.address", `a deployed Worker cannot fetch ${host}; use a public DNS name`),
    ...remarkIf(isExposed, "collector.address", "request_headers are sent in the clear; start it with https://"),
    ...remarkIf(request_timeout > 15, "collector.request_timeout", "an attempt has 15 s at most"),
    ...remarkIf((batch.batch_timeout ?? 0) > 10, "batch_span_processor.batch_timeout", "a span waits 10 s at most"),
    ...remarkIf(
      batch.drop_on_queue_full === false,
      "batch_span_processor.drop_on_queue_full",
      "no request waits for the collector, so spans are still dropped when the queue is full",
    ),
  ];
}
