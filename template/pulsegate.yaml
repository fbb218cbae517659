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
#END
