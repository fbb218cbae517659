// Apart from the other helpers, as it is a large schema to build. It adds only a description in the Admin API:
// whatever stands at one of a plugin's `upstreamPaths` is checked against it anyway.
export { upstreamSchema } from "../../config/schemas/upstream.ts";
