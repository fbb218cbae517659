import type { Region } from "../../config/schemas/active-checks.ts";
import { remember } from "../../support/bounded-map.ts";
import type { ProbeResult, ProbeTarget, RegionApi, Votes } from "../probe-contract.ts";
import { CALL_DEADLINE, RegionLine } from "./line.ts";
import { decide, isSettled } from "./vote.ts";

/** Probes a node from several regions and holds the vote. It runs in the upstream's own object. */
export class Panel {
  readonly #connect: (checker: string, region: Region) => RegionApi;
  readonly #lines = new Map<Region, RegionLine>();
  readonly #undecided = new Set<ProbeTarget>();

  constructor(connect: (checker: string, region: Region) => RegionApi) {
    this.#connect = connect;
  }

  /** Ends as soon as the result is certain, so a silent or distant region slows nothing. */
  probe(target: ProbeTarget, regions: readonly Region[], abandoned: AbortSignal): Promise<ProbeResult> {
    return new Promise((resolve) => {
      const votes: Votes = Object.fromEntries(regions.map((region) => [region, null]));
      const answers: ProbeResult[] = [];
      let silent = 0;
      let isOpen = true;
      const close = () => {
        if (!isOpen) return;
        isOpen = false;
        clearTimeout(timer);
        this.#undecided.delete(target);
        resolve({ ...decide(answers, regions.length), votes });
      };
      const timer = setTimeout(close, target.active.timeout * 1000 + CALL_DEADLINE);
      abandoned.addEventListener("abort", close);
      this.#undecided.add(target);

      const hear = (region: Region, answer: ProbeResult | undefined) => {
        votes[region] = answer?.outcome ?? null;
        if (answer) answers.push(answer);
        else silent++;
        if (isSettled(answers, regions.length - silent)) close();
      };
      for (const region of regions)
        void this.#lineTo(region)
          .ask(target)
          .then((answer) => hear(region, answer));
    });
  }

  #lineTo(region: Region): RegionLine {
    const undecided = () => [...this.#undecided].map(({ node }) => node.id);
    return remember(
      this.#lines,
      region,
      () => new RegionLine(region, (name) => this.#connect(name, region), undecided),
    );
  }
}
