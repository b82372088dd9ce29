#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "server/admin/actions.hpp"
#include "server/cache/directory.hpp"
#include "server/routing/urls.hpp"
#include "server/telemetry/top_objects.hpp"
#include "storage/store.hpp"

namespace tessera::server::admin {
namespace {

namespace json = boost::json;

json::object describe(storage::PartId id, const storage::Part& part) {
  json::object result;
  if (id < storage::kFirstVariant) {
    result["index"] = id;
  } else {
    result["key"] = part.description.substr(0, part.description.find('\n'));
  }
  result["bytes"] = part.bytes;
  result["memory"] = part.in_memory;
  result["disk"] = part.stored != nullptr;
  if (!part.copies.empty()) result["copies"] = part.copies.size();
  return result;
}

json::object describe(const storage::Object& object) {
  json::array chunks;
  json::array variants;
  for (const auto& [id, part] : object.parts()) {
    (id < storage::kFirstVariant ? chunks : variants).push_back(describe(id, part));
  }
  const auto record = object.record();
  const storage::Duration age = storage::now() - record->freshness.born_at;
  return {{"version", record->version},
          {"status", record->status},
          {"length", record->length ? json::value(*record->length) : json::value()},
          {"chunk_size", record->chunk_size},
          {"fresh", age < record->freshness.lifetime},
          {"age", std::chrono::floor<std::chrono::seconds>(age).count()},
          {"chunks", std::move(chunks)},
          {"variants", std::move(variants)}};
}

json::object describe(const policy::Decision& decision) {
  return {{"serve", decision.serve},
          {"reason", decision.reason},
          {"serve_cost", decision.serve_cost},
          {"redirect_cost", decision.redirect_cost}};
}

}  // namespace

Task<Result<std::string>> inspect(const Services& services, std::string url) {
  const config::SettingsPtr settings = services.settings();
  const auto objects = objects_at(*settings, url);
  if (!objects) co_return tl::unexpected(objects.error());

  json::array versions;
  json::value decision;
  std::optional<Reason> reason;
  for (const NamedObject& named : *objects) {
    if (const auto last = services.cache.decisions.last(named.key)) decision = describe(*last);
    if (const auto last = services.cache.last_reasons.recall(named.key)) reason = last;
    const auto responses = co_await load_responses(services.cache.store, named.key);
    for (const storage::ObjectPtr& object : responses) {
      if (!services.cache.provenance.matches(*named.route, *object->record())) continue;
      if (const auto last = services.cache.decisions.last(object->key()))
        decision = describe(*last);
      versions.push_back(describe(*object));
    }
  }
  json::object answer;
  answer["url"] = escape_invisible(url);
  answer["cached"] = !versions.empty();
  answer["versions"] = std::move(versions);
  answer["decision"] = std::move(decision);
  answer["reason"] = reason ? json::value(name_of(*reason)) : json::value();
  answer["explanation"] = reason ? json::value(explain(*reason)) : json::value();
  co_return json::serialize(answer);
}

std::string top() {
  constexpr std::size_t kListed = 20;
  json::array objects;
  for (const auto& [key, hits] : top_objects().top(kListed, storage::now())) {
    const std::string url = key.starts_with('/') ? key : "http://" + key;
    objects.push_back(json::object{{"url", escape_invisible(url)}, {"hits", hits}});
  }
  return json::serialize(json::object{{"objects", std::move(objects)}});
}

}  // namespace tessera::server::admin
