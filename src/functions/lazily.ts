import type { FunctionCaller } from "./contract.ts";

/** Loads a caller's code on first use, so that an isolate does not start up what it never calls. */
export function lazily(load: () => Promise<FunctionCaller>): FunctionCaller {
  let call: FunctionCaller | undefined;
  const loadAndCall: FunctionCaller = async (request, options) => {
    call ??= await load();
    return call(request, options);
  };
  return (request, options) => (call ?? loadAndCall)(request, options);
}
