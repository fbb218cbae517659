import type { Example } from "./catalog.ts";

/** Every reply of the shop's routes has this header. */
export const SHOP_HEADER = "x-example-shop";

/** What the shop's visitors ask for, and how often a second. */
export const VISITS = [
  { path: "/demo/shop/products", perSecond: 5 },
  { path: "/demo/shop/checkout", perSecond: 2 },
  { path: "/demo/shop/invoices", perSecond: 1 },
];

interface Parts {
  catalog: object;
  checkout: object;
  /** The plugin of a function that has nothing to fall back on. */
  invoices: object;
  steps: Example["steps"];
}

/** The example that `npm start` keeps visiting, so that the console has something to show. */
export function shop({ catalog, checkout, invoices, steps }: Parts): Example {
  const route = (name: string, target: object) => ({
    [`routes/demo-shop-${name}`]: {
      name,
      uri: `/demo/shop/${name}`,
      priority: -1000,
      service_id: "demo-shop",
      ...target,
    },
  });
  return {
    title: "A shop with visitors, for the console's charts",
    resources: {
      "upstreams/demo-shop-catalog": { name: "catalog", ...catalog },
      "upstreams/demo-shop-checkout": { name: "checkout", ...checkout },
      "services/demo-shop": {
        name: "shop",
        plugins: { "response-rewrite": { headers: { set: { [SHOP_HEADER]: "1" } } } },
      },
      ...route("products", { upstream_id: "demo-shop-catalog" }),
      ...route("checkout", { upstream_id: "demo-shop-checkout" }),
      ...route("invoices", { plugins: invoices }),
    },
    steps,
  };
}
