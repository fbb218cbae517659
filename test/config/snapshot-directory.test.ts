import { expect, test } from "vitest";
import { Configuration } from "../../src/config/configuration.ts";
import { keyringOf } from "../../src/config/keyring.ts";
import { KINDS, keyOf } from "../../src/config/records.ts";
import { serializeSnapshot } from "../../src/config/snapshot.ts";
import { needsLostKey, openSnapshot } from "../../src/config/snapshot-directory.ts";
import { toBytes } from "../../src/http/bytes.ts";
import { listed, recordOf, textOf, watched } from "./revisions.ts";

const RECORDS = [
  recordOf("routes", "b", { uris: ["/shops/:shop/é*", "/"], hosts: ["*.A.com", "b.com."], desc: '😀\n"records":[\n' }),
  recordOf("routes", 10, { uri: "/a/*rest", service_id: 7 }, { expiresAt: 5000 }),
  recordOf("routes", 9, { uri: "*", service_id: "gone" }),
  recordOf("routes", "off", { uri: "/off", status: 0 }),
  recordOf("routes", "plain", { uri: "/p" }),
  recordOf("services", 7, { hosts: ["c.com"] }),
  recordOf("credentials", "jo/credentials/1", {}),
];

const byKey = (records) => Object.fromEntries(records.map((record) => [keyOf(record), record]));
const opened = (text, held = Configuration.EMPTY) => held.withSnapshot(openSnapshot(text));
const contentOf = (configuration) => byKey(KINDS.flatMap((kind) => [...configuration.all(kind).values()]));

test("a reader that knows no directory, as 0.1.0 does not, finds every record in format 1", () => {
  const { format, revision, records } = JSON.parse(textOf(RECORDS));
  expect([format, revision, records]).toEqual([1, 1000, RECORDS]);
});

test("a record is parsed when it is first asked for, and only then", () => {
  const { configuration, read } = watched(RECORDS);
  expect([configuration.nextExpiry, configuration.get("routes", "a"), read]).toEqual([5000, undefined, []]);
  const route = configuration.get("routes", "b");
  expect([route, read]).toEqual([RECORDS[0], ["routes/b"]]);
  expect(configuration.all("routes").get("b")).toBe(route);
  expect(contentOf(configuration)).toEqual(byKey(RECORDS));
  expect([...configuration.all("routes").keys()]).toEqual(["b", "10", "9", "off", "plain"]);
  expect(read).toHaveLength(RECORDS.length);
});

test("layout 1 has these terms: isolates of other releases read them", () => {
  const { layout, routeTerms } = JSON.parse(textOf(RECORDS)).directory;
  expect([layout, ...routeTerms]).toMatchInlineSnapshot(`
    [
      1,
      "*/0/=/sgone/9/",
      "=/=/$/hamrspg/b/",
      "=/=a/*/0/=/s7/10/",
      "=/=p/$/h/plain/",
      "=/=shops/:/*/1/=é/hamrspg/b/",
      "@/$/h/",
      "@/$/sgone/",
      "@/*/6/=.a.com/hamrspg/",
      "@/=b.com/hamrspg/",
      "@/=c.com/s7/",
    ]
  `);
});

test.each([
  [
    "has no directory",
    () =>
      serializeSnapshot(
        { format: 1, revision: 1 },
        RECORDS.map((one) => JSON.stringify(one)),
      ),
  ],
  ["has a later layout", (text) => text.replace('"layout":1', '"layout":2').replace('"kinds"', '"names"')],
  ["was indented", (text) => JSON.stringify(JSON.parse(text), undefined, 2)],
  ["was made one line", (text) => JSON.stringify(JSON.parse(text))],
  ["was edited", (text) => text.replace('"uri":"/p"', '"uri":  "/p"')],
  ["gained a final line break", (text) => `${text}\n`],
])("a snapshot that %s opens whole", (_what, change) => {
  const configuration = opened(change(textOf(RECORDS)));
  expect([contentOf(configuration), configuration.nextExpiry]).toEqual([byKey(RECORDS), 5000]);
});

test("a snapshot that was cut short, or has a later format, is refused at once", () => {
  const text = textOf(RECORDS);
  for (let length = 0; length < text.length; length++) expect(() => opened(text.slice(0, length))).toThrow("not JSON");
  expect(() => opened(text.replace('"format":1', '"format":2'))).toThrow(/format/);
});

test("a kind from a later release is passed over, with its ttl", () => {
  const configuration = listed([recordOf("novelties", 1, {}, { expiresAt: 1 }), ...RECORDS]);
  expect([contentOf(configuration), configuration.nextExpiry]).toEqual([byKey(RECORDS), 5000]);
});

test("a later snapshot keeps the very records that it leaves alone, and no others", () => {
  const held = listed(RECORDS);
  const [kept] = ["b", "10", "9"].map((id) => held.get("routes", id));
  const edited = recordOf("routes", 10, { uri: "/edited" }, { modifiedIndex: 1001 });
  const next = opened(textOf([RECORDS[0], edited], 1001), held);
  expect(next.get("routes", "b")).toBe(kept);
  expect([contentOf(next), next.nextExpiry]).toEqual([byKey([kept, edited]), Number.POSITIVE_INFINITY]);
});

test("a directory that would make the snapshot too long is left out", () => {
  const uris = Array.from({ length: 4000 }, (_, n) => `${"/a".repeat(500)}/${n}`);
  expect(Object.keys(JSON.parse(textOf([recordOf("routes", 1, { uris })])))).toEqual(["format", "revision", "records"]);
});

test("the keys that a snapshot needs are known with a directory or without", () => {
  const records = [recordOf("consumers", "jo", { key: keyringOf({ DATA_KEY: "old" }).seal("secret") })];
  for (const bytes of [textOf(records), JSON.stringify({ format: 1, revision: 1, records })].map(toBytes)) {
    const isLost = (DATA_KEY) => needsLostKey(openSnapshot(bytes), bytes, { DATA_KEY });
    expect(["old", "new,old", "new"].map(isLost)).toEqual([false, false, true]);
  }
});

test("an id with a space in it opens whole", () => {
  const records = [recordOf("plugin_metadata", "my plugin", {}), ...RECORDS];
  expect(contentOf(listed(records))).toEqual(byKey(records));
});
