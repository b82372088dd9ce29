// usage: manifests.mjs FILE...   Checks Kubernetes objects against the API's schemas.

import { readFileSync } from "node:fs";
import { parseAllDocuments } from "yaml";

/**
 * The schemas allow any field, so a misspelt one shows only by the validator never reading it.
 * @type {(value: any, path: string, unread: Set<string>) => any}
 */
function watched(value, path, unread) {
  if (typeof value !== "object" || value === null) return value;
  for (const key of Object.keys(value)) {
    unread.add(`${path}.${key}`);
    value[key] = watched(value[key], `${path}.${key}`, unread);
  }
  return new Proxy(value, {
    get(target, key) {
      unread.delete(`${path}.${String(key)}`);
      return target[key];
    },
  });
}

for (const file of process.argv.slice(2)) {
  for (const document of parseAllDocuments(readFileSync(file, "utf8"))) {
    const object = document.toJS();
    const models = await import(`kubernetes-models/${object.apiVersion}/${object.kind}`);
    const unread = new Set();
    watched(new models[object.kind](object), object.kind, unread).validate();
    if (unread.size) throw new Error(`${file}: unknown fields: ${[...unread].join(", ")}`);
    console.log(`valid: ${object.kind} ${object.metadata.name}`);
  }
}
