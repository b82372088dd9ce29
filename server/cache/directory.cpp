#include "server/cache/directory.hpp"

#include <algorithm>

#include "server/http/lifetime.hpp"
#include "server/http/vary.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

using Kind = storage::Record::Kind;

bool lists(const storage::Record& directory, const std::string& key) {
  return std::ranges::count(directory.alternatives, key) > 0;
}

/// Whether `record` is an error that the origin might not give a request with these credentials.
bool may_lack_credentials(const Transaction& transaction, const storage::Record& record) {
  if (record.status < 400) return false;
  const auto has_any = [&](HeaderView request) {
    return request.has("Authorization") ||
           ((record.status == 401 || record.status == 403) && request.has("Cookie"));
  };
  return has_any(transaction.request.headers.view()) &&
         has_any(transaction.forwarded_headers().view()) &&
         is_lifetime_assumed(transaction.route(), HeaderView(record.headers));
}

/// Why `record` is not what the origin would give this request; `none` if it is.
Reason mismatch(const Transaction& transaction, const storage::Record& record) {
  const config::Route& route = transaction.route();
  if (!transaction.cache.provenance.matches(route, record)) return Reason::route_changed;
  if (record.kind() == Kind::directory) return Reason::none;
  if (is_redirect(record.status) && transaction.wants_source()) return Reason::absent;
  if (may_lack_credentials(transaction, record)) return Reason::authorization;
  return answers_cors(route, record, transaction.request.headers.view()) ? Reason::none
                                                                         : Reason::cors;
}

/// Puts `object`, which may be null, in its place in `stored`, if it suits the request.
void take(const Transaction& transaction, storage::ObjectPtr object, Stored& stored) {
  if (!object) return;
  const auto record = object->record();
  if (const Reason reason = mismatch(transaction, *record); reason != Reason::none) {
    stored.why_none = reason;
    return;
  }
  const Kind kind = record->kind();
  (kind == Kind::response    ? stored.object
   : kind == Kind::directory ? stored.directory
                             : stored.placeholder) = std::move(object);
}

/// The directory at `key`, if a response that varies by `fields` goes under it.
storage::ObjectPtr find_directory(const Transaction& transaction, const std::string& key,
                                  const std::vector<std::string>& fields) {
  auto directory = transaction.store().objects().find(key);
  const auto record = directory ? directory->record() : nullptr;
  const bool fits = record && record->kind() == Kind::directory &&
                    mismatch(transaction, *record) == Reason::none &&
                    fits_directory(record->vary, fields);
  return fits ? directory : nullptr;
}

storage::ObjectPtr make_directory(storage::Store& store, const storage::Record& response,
                                  std::vector<std::string> fields) {
  auto directory = store.objects().insert({.key = response.key,
                                           .origin = response.origin,
                                           .purge_sequence = response.purge_sequence,
                                           .length = 0,
                                           .vary = std::move(fields)});
  store.parts().put(directory, {.body = storage::Body::copy_of("")});
  return directory;
}

/// Lists `key`. Beyond `limits.variants`, the oldest alternative makes room.
void add_alternative(const Transaction& transaction, const storage::ObjectPtr& directory,
                     const std::string& key) {
  storage::Store& store = transaction.store();
  std::optional<std::string> displaced;
  store.objects().update(directory, [&](storage::Record& listing) {
    if (!lists(listing, key)) listing.alternatives.push_back(key);
    if (listing.alternatives.size() <= transaction.limits().variants) return;
    displaced = std::move(listing.alternatives.front());
    listing.alternatives.erase(listing.alternatives.begin());
  });
  if (!displaced) return;
  metrics::refused(metrics::Limit::variants);
  store.objects().load(*displaced, [&store](const storage::ObjectPtr& object) {
    if (object) store.objects().drop(object);
  });
}

}  // namespace

Task<storage::ObjectPtr> load_object(storage::Store& store, const std::string& key) {
  if (auto object = store.objects().load_at_once(key)) co_return std::move(*object);
  const auto from_disk = [&](auto done) { store.objects().load(key, std::move(done)); };
  co_return co_await await_callback<storage::ObjectPtr>(from_disk);
}

Task<std::vector<storage::ObjectPtr>> load_responses(storage::Store& store,
                                                     const std::string& key) {
  std::vector<storage::ObjectPtr> responses;
  storage::ObjectPtr object = co_await load_object(store, key);
  if (!object) co_return responses;
  const auto record = object->record();
  if (record->kind() != Kind::directory) responses.push_back(object);
  for (const std::string& alternative : record->alternatives) {
    object = co_await load_object(store, alternative);
    if (object) responses.push_back(object);
  }
  co_return responses;
}

storage::ObjectPtr find_at_once(const Transaction& transaction) {
  auto object =
      transaction.store().objects().load_at_once(transaction.resource.key).value_or(nullptr);
  if (!object) return nullptr;
  const auto record = object->record();
  const bool answers =
      record->kind() == Kind::response && mismatch(transaction, *record) == Reason::none;
  return answers ? object : nullptr;
}

Task<Stored> find_stored(const Transaction& transaction) {
  Stored stored{transaction.resource.key};
  storage::ObjectPtr object = co_await load_object(transaction.store(), stored.key);
  take(transaction, std::move(object), stored);
  if (!stored.directory) co_return stored;

  transaction.count_hit(*stored.directory, 0, 0);
  const auto directory = stored.directory->record();
  stored.key = alternative_key(*directory, transaction.origin_request().headers.view(),
                               transaction.wants_source());
  if (!lists(*directory, stored.key)) {
    stored.why_none = Reason::vary;
    co_return stored;
  }
  object = co_await load_object(transaction.store(), stored.key);
  take(transaction, std::move(object), stored);
  co_return stored;
}

storage::ObjectPtr insert_response(const Transaction& transaction, storage::Record record,
                                   HeaderView request_headers, storage::RequestTime requested_at) {
  storage::Store& store = transaction.store();
  record.origin = Provenance::of(transaction.route());
  auto fields = std::exchange(record.vary, {});
  if (fields.empty() && !find_directory(transaction, record.key, fields)) {
    return store.objects().insert(std::move(record), requested_at);
  }
  const Lock lock(transaction.cache.directories);
  auto directory = find_directory(transaction, record.key, fields);
  if (!directory && !fields.empty()) directory = make_directory(store, record, std::move(fields));
  if (directory) {
    record.key = alternative_key(*directory->record(), request_headers, transaction.wants_source());
    add_alternative(transaction, directory, record.key);
  }
  return store.objects().insert(std::move(record), requested_at);
}

}  // namespace tessera::server
