import { ignoreRejection, toBytes } from "../../http/bytes.ts";
import { CONNECTION_LIMIT } from "../../support/waiting.ts";
import type { ProbeResult, ProbeTarget, RegionAnswer, RegionRequest } from "../probe-contract.ts";

type Send = (target: ProbeTarget, signal: AbortSignal, region: string) => Promise<ProbeResult>;

/** A regional object's whole work: it sends the probes that it is told to, and tells what each found. */
export class Vantage {
  readonly #send: Send;
  /** By node, oldest first. */
  readonly #underWay = new Map<string, AbortController>();

  constructor(send: Send) {
    this.#send = send;
  }

  probe({ region, targets, undecided }: RegionRequest): ReadableStream<Uint8Array> {
    const { readable, writable } = new IdentityTransformStream();
    const writer = writable.getWriter();
    const answers = targets.map(async (target) => {
      const node = target.node.id;
      if (!this.#makeRoom(node, undecided)) return;
      const control = new AbortController();
      this.#underWay.set(node, control);
      const result = await this.#send(target, control.signal, region);
      if (control.signal.aborted) return;
      this.#underWay.delete(node);
      await writer.write(toBytes(`${JSON.stringify({ node, ...result } satisfies RegionAnswer)}\n`));
    });
    ignoreRejection(Promise.allSettled(answers).then(() => writer.close()));
    return readable;
  }

  /** A probe past the connection limit would queue while its timeout ran, and fail a sound node. */
  #makeRoom(node: string, undecided: readonly string[]): boolean {
    this.#drop(node);
    for (const other of this.#underWay.keys()) {
      if (this.#underWay.size >= CONNECTION_LIMIT && !undecided.includes(other)) this.#drop(other);
    }
    return this.#underWay.size < CONNECTION_LIMIT;
  }

  #drop(node: string): void {
    this.#underWay.get(node)?.abort();
    this.#underWay.delete(node);
  }
}
