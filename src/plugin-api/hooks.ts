// Keys for what `create` may return besides its four phases. They are symbols because that object is the plugin's own,
// and may have a helper of any name, such as `send`. A later addition must be a symbol too.

export const prepare = Symbol("prepare");
export const around = Symbol("around");
export const send = Symbol("send");
export const hides = Symbol("hides");
export const credentials = Symbol("credentials");
export const identifies = Symbol("identifies");
