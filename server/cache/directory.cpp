#include "server/cache/directory.hpp"

#include <algorithm>

#include "server/cache/provenance.hpp"
#include "server/http/vary.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

bool lists(const storage::Record& directory, const std::string& key) {
  const auto& keys = directory.alternatives;
  return std::find(keys.begin(), keys.end(), key) != keys.end();
}

bool from_route(const Transaction& transaction, const storage::Record& record) {
  return transaction.shared.services.provenance.matches(transaction.route(), record);
}

/// Whether the origin would have answered this request as it did the one that `record` is from.
bool answers(const Transaction& transaction, const storage::Record& record) {
  return !(is_redirect(record.status) && transaction.follows_redirects()) &&
         answers_cors(transaction.route(), record, transaction.request.headers.view());
}

Task<storage::ObjectPtr> load(const Transaction& transaction, const std::string& key) {
  storage::ObjectPtr object = co_await load_object(transaction.store(), key);
  if (!object) co_return nullptr;
  const auto record = object->record();
  const bool is_directory = !record->vary.empty();
  const bool usable =
      from_route(transaction, *record) && (is_directory || answers(transaction, *record));
  co_return usable ? object : nullptr;
}

}  // namespace

Task<storage::ObjectPtr> load_object(storage::Store& store, const std::string& key) {
  if (auto object = store.load_at_once(key)) co_return std::move(*object);
  const auto from_disk = [&](auto done) { store.load(key, std::move(done)); };
  co_return co_await await_callback<storage::ObjectPtr>(from_disk);
}

Task<std::vector<storage::ObjectPtr>> load_responses(storage::Store& store,
                                                     const std::string& key) {
  std::vector<storage::ObjectPtr> responses;
  storage::ObjectPtr object = co_await load_object(store, key);
  if (!object) co_return responses;
  const auto record = object->record();
  if (record->vary.empty()) responses.push_back(object);
  for (const std::string& alternative : record->alternatives) {
    object = co_await load_object(store, alternative);
    if (object) responses.push_back(object);
  }
  co_return responses;
}

storage::ObjectPtr find_resident(const Transaction& transaction) {
  auto object = transaction.store().find(transaction.resource.key);
  if (!object) return nullptr;
  const auto record = object->record();
  return record->status != 0 && from_route(transaction, *record) && answers(transaction, *record)
             ? object
             : nullptr;
}

Task<Held> find_held(const Transaction& transaction) {
  Held held;
  held.object = co_await load(transaction, transaction.resource.key);
  if (!held.object) co_return held;
  const auto directory = held.object->record();
  if (directory->status != 0) co_return held;
  if (directory->vary.empty()) {
    held.shell = std::exchange(held.object, nullptr);
    co_return held;
  }

  held.directory = std::exchange(held.object, nullptr);
  transaction.count_hit(*held.directory, 0, 0);
  held.key = alternative_key(*directory, transaction.origin_request().headers.view(),
                             transaction.follows_redirects());
  if (lists(*directory, held.key)) held.object = co_await load(transaction, held.key);
  co_return held;
}

storage::ObjectPtr insert_response(const Transaction& transaction, storage::Record record,
                                   HeaderView request_headers, storage::RequestTime asked) {
  storage::Store& store = transaction.store();
  record.origin = Provenance::of(transaction.route());
  const auto vary = std::exchange(record.vary, {});
  const auto takes_it = [&](const storage::ObjectPtr& directory) {
    const auto listing = directory ? directory->record() : nullptr;
    return listing && !listing->vary.empty() && from_route(transaction, *listing) &&
           fits_directory(listing->vary, vary);
  };
  if (vary.empty() && !takes_it(store.find(record.key)))
    return store.insert(std::move(record), asked);

  const std::lock_guard lock(transaction.shared.directories);
  auto directory = store.find(record.key);
  if (!takes_it(directory)) {
    if (vary.empty()) return store.insert(std::move(record), asked);
    directory = store.insert({.key = record.key,
                              .origin = record.origin,
                              .purge_sequence = record.purge_sequence,
                              .length = 0,
                              .vary = vary});
    store.put(directory, {.body = storage::Body::copy_of("")});
  }
  record.key =
      alternative_key(*directory->record(), request_headers, transaction.follows_redirects());
  std::optional<std::string> displaced;
  store.update(directory, [&](storage::Record& listing) {
    if (!lists(listing, record.key)) listing.alternatives.push_back(record.key);
    if (listing.alternatives.size() <= transaction.limits().variants) return;
    displaced = std::move(listing.alternatives.front());
    listing.alternatives.erase(listing.alternatives.begin());
  });
  if (displaced) {
    metrics::refused(metrics::Limit::variants);
    store.load(*displaced, [&store](const storage::ObjectPtr& object) {
      if (object) store.drop(object);
    });
  }
  return store.insert(std::move(record), asked);
}

}  // namespace tessera::server
