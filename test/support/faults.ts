import { type GatewayOptions, startGateway } from "./gateway.ts";

export interface KvEntry {
  value: string;
  metadata?: unknown;
}

export interface PlatformCall {
  /** `kv.get`, `kv.put`, `{BINDING}.{method}` or `{BINDING}.alarm`. */
  type: string;
  /** The object's name, or the key in KV. */
  name?: string;
  args?: unknown[];
  /** What `kv.put` is writing. */
  entry?: KvEntry;
  time: number;
}

export interface Fault {
  delay?: number;
  hang?: boolean;
  /** Throw this instead of making the call. */
  error?: string;
  retryable?: boolean;
  overloaded?: boolean;
  /** Make the call, then throw as if its reply were lost. */
  loseReply?: boolean;
  /** Make the call to an object with these arguments. */
  args?: unknown[];
  /** For `kv.get`: give this, or with `null` a miss. */
  entry?: KvEntry | null;
  /** For an alarm: skip it, or run it twice. */
  lose?: boolean;
  twice?: boolean;
}

type Decide = (call: PlatformCall) => Fault | undefined | Promise<Fault | undefined>;

/** A gateway whose calls to KV and Durable Objects are recorded, and go as `inject` says. */
export async function startFaultyGateway(options: GatewayOptions = {}) {
  const calls: PlatformCall[] = [];
  let decide: Decide | undefined;
  const FAULTS = async (request: { json(): Promise<unknown> }) => {
    const call = { ...((await request.json()) as PlatformCall), time: Date.now() };
    calls.push(call);
    return Response.json((await decide?.(call)) ?? {});
  };
  const gateway = await startGateway({
    entry: "test/support/faulty-worker.ts",
    ...options,
    serviceBindings: { ...options.serviceBindings, FAULTS } as GatewayOptions["serviceBindings"],
  });
  return Object.assign(gateway, {
    calls,
    /** With no argument, ends the faults. */
    inject(next?: Decide) {
      decide = next;
    },
    /** Calls an object directly: any of its methods, or `readAlarm`, `dropAlarm` or `crash`. */
    async callObject(binding: string, name: string, method: string, ...args: unknown[]) {
      const body = JSON.stringify({ binding, name, method, args });
      return (await gateway.fetch("/__object", { method: "POST", body })).json();
    },
  });
}
