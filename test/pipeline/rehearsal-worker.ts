import { rehearse } from "../../src/pipeline/rehearsal.ts";

const { status } = await rehearse();

export default { fetch: () => Response.json({ status }) };
