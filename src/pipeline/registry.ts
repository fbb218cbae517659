import type { Plugin } from "../plugin-api/index.ts";

/** Plugins by name, highest priority first. */
export type PluginRegistry = ReadonlyMap<string, Plugin>;

export type PluginLoaders = Readonly<Record<string, () => Promise<Plugin>>>;

/** Interrupts work that has come upon a plugin whose module is yet to be evaluated. */
class NotLoaded extends Error {
  readonly plugin: string;

  constructor(plugin: string) {
    super(`plugin ${plugin} is not loaded`);
    this.plugin = plugin;
  }
}

/**
 * A Worker's plugins. A built-in one is loaded when a request first needs it, so that the others cost nothing.
 * As a map it holds those that have been loaded.
 */
export class Plugins extends Map<string, Plugin> {
  readonly #unloaded: Map<string, () => Promise<Plugin>>;
  #isComplete = false;

  constructor(own: readonly Plugin[], builtins: PluginLoaders = {}) {
    super();
    for (const plugin of own) {
      if (!/^[a-z0-9][a-z0-9_-]{0,63}$/.test(plugin.name))
        throw new Error(`"${plugin.name}" is no plugin name: use a-z, 0-9, - and _`);
      if (this.has(plugin.name)) throw new Error(`two plugins are named "${plugin.name}"`);
      this.set(plugin.name, plugin);
    }
    // Giving way keeps a user's plugin working when a later release adds one of the same name.
    this.#unloaded = new Map(Object.entries(builtins).filter(([name]) => !this.has(name)));
  }

  /** Undefined when the Worker has no such plugin. Call it only inside `loading`. */
  require(name: string): Plugin | undefined {
    if (this.#unloaded.has(name)) throw new NotLoaded(name);
    return this.get(name);
  }

  /** Runs `work`, and again whenever it requires a plugin that must first be loaded. Otherwise it adds no promise. */
  loading<Input, Result>(work: (input: Input) => Result | Promise<Result>, input: Input): Result | Promise<Result> {
    try {
      const result = work(input);
      return result instanceof Promise ? result.catch((error: unknown) => this.#resume(error, work, input)) : result;
    } catch (error) {
      return this.#resume(error, work, input);
    }
  }

  async load(name: string): Promise<void> {
    const plugin = await this.#unloaded.get(name)?.();
    if (plugin) this.set(name, plugin);
    this.#unloaded.delete(name);
  }

  /** For whatever lists or checks plugins. */
  async loadAll(): Promise<PluginRegistry> {
    if (this.#isComplete) return this;
    await Promise.all([...this.#unloaded.keys()].map((name) => this.load(name)));
    const ordered = [...this].sort(([, one], [, other]) => other.priority - one.priority);
    this.clear();
    for (const [name, plugin] of ordered) this.set(name, plugin);
    this.#isComplete = true;
    return this;
  }

  async #resume<Input, Result>(error: unknown, work: (input: Input) => Result | Promise<Result>, input: Input) {
    if (!(error instanceof NotLoaded)) throw error;
    await this.load(error.plugin);
    return this.loading(work, input);
  }
}
