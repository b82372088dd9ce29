#include "server/cache/variant_parts.hpp"

#include "server/telemetry/metrics.hpp"

namespace tessera::server {

storage::PartId part_of(std::string_view key) {
  return storage::hash(key) | storage::kFirstVariant;
}

void offer_variant(Transaction& transaction, const storage::ObjectPtr& object, std::string_view key,
                   std::shared_ptr<const storage::Body> body, std::string description) {
  if (object->parts(storage::kFirstVariant).size() >= transaction.limits().variants) {
    return metrics::refused(metrics::Limit::variants);
  }
  if (object->dropped()) return;
  storage::Store& store = transaction.store();
  const policy::Chunk chunk{part_of(key), body->size()};
  const bool to_disk =
      transaction.warming ||
      store.policies().decide(object->key(), {&chunk, 1}, transaction.client()).serve;
  store.parts().put(object, {chunk.part,
                             std::move(body),
                             std::move(description),
                             {.disk = to_disk},
                             transaction.client()});
  transaction.forwarding.stored = true;
}

}  // namespace tessera::server
