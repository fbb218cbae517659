import type { GatewayError } from "../http/gateway-error.ts";
import type { Reading } from "./readings.ts";

/** Each costs a search of the routes. */
const MOST_TRIED = 128;

/**
 * The comparisons of one judgement whose outcome is not certain, such as one on a repeated argument.
 * Each takes its usual outcome, unless it is among those that this judgement supposes to go the other way.
 */
export class Doubts {
  /** The answer for a request whose fate hangs on them. */
  refusal: GatewayError | undefined;
  /** Comparisons are known by the order in which they are met. */
  readonly #reversed: readonly number[];
  #met = 0;

  constructor(reversed: readonly number[] = []) {
    this.#reversed = reversed;
  }

  get supposesAny(): boolean {
    return this.#reversed.length > 0;
  }

  settle(usual: boolean, refusal: () => GatewayError): boolean {
    const isReversed = this.#reversed.includes(this.#met++);
    if (isReversed || !this.refusal) this.refusal = refusal();
    return usual !== isReversed;
  }

  /** For a judgement that starts over. */
  restart(): void {
    this.#met = 0;
  }

  /** Followed to their end, these give every other combination of outcomes once. */
  *alternatives(): Generator<Doubts> {
    for (let next = (this.#reversed.at(-1) ?? -1) + 1; next < this.#met; next++)
      yield new Doubts([...this.#reversed, next]);
  }
}

/** A request as its node might see it. */
export interface OtherReading<Facts> extends Pick<Reading, "losesSegment"> {
  facts: Facts;
  /** The answer, should a guard judge this otherwise than the request itself. */
  refusal(): GatewayError;
}

interface Doubting<Facts> {
  doubts: Doubts | undefined;
  variant(): Facts;
}

/**
 * Every other way to see a request that has just been judged: `readings`, and whatever was in doubt.
 * The caller judges each before taking the next, which brings its own doubts to light.
 */
export function* everyOtherView<Facts extends Doubting<Facts>>(
  judged: Facts,
  readings: readonly OtherReading<Facts>[],
): Generator<OtherReading<Facts>> {
  const views = [...readings];
  const addAlternatives = ({ facts, losesSegment }: Omit<OtherReading<Facts>, "refusal">) => {
    const { doubts: met } = facts;
    for (const doubts of met?.alternatives() ?? []) {
      const refusal = () => doubts.refusal ?? (met?.refusal as GatewayError);
      if (views.length >= MOST_TRIED) throw refusal();
      views.push({ facts: Object.assign(facts.variant(), { doubts }), losesSegment, refusal });
    }
  };
  addAlternatives({ facts: judged, losesSegment: false });
  for (const view of views) {
    yield view;
    addAlternatives(view);
  }
}
