export const ADMIN_KEY = "test-admin-key-7c1f0e52b9a64d38";
export const VIEWER_KEY = "test-viewer-key-3e8d41a6c07f5b92";
export const DATA_KEY = "5f0c9b7e2a41d8366be1c47a90f3d25e81a7c6049db2e3f5170a8c6d4e9b3f21";
