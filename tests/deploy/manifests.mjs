// usage: manifests.mjs FILE...   Checks Kubernetes objects against the API's schemas.

import { readFileSync } from "node:fs";
import { parseAllDocuments } from "yaml";

for (const file of process.argv.slice(2)) {
  for (const document of parseAllDocuments(readFileSync(file, "utf8"))) {
    const object = document.toJS();
    const models = await import(`kubernetes-models/${object.apiVersion}/${object.kind}`);
    new models[object.kind](object).validate();
    console.log(`valid: ${object.kind} ${object.metadata.name}`);
  }
}
