routes:
  - id: hello
    uri: /*
    upstream_id: backend
    plugins:
      require-tenant: # from src/require-tenant.ts
        tenants: [acme, globex]

upstreams:
  - id: backend
    type: roundrobin
    scheme: ${{BACKEND_SCHEME:=https}}
    nodes:
      "${{BACKEND:=example.com:443}}": 1
    # Redirects and cookies that name the node are given the client's host.
    rewrite_location: true
    # Once there is a second node, these steer traffic round one that is sick.
    checks:
      passive: {}
      outliers: {}
#END
