#pragma once

#include "server/cache/transaction.hpp"

// What is made from a version, such as an image's sizes or a text's codings, is a part of it.
namespace tessera::server {

/// Where the variant named `key` is stored.
[[nodiscard]] storage::PartId part_of(std::string_view key);

/// Offers a variant to the store, within `limits.variants`. `description` has `key` as its first
/// line.
void offer_variant(Transaction& transaction, const storage::ObjectPtr& object, std::string_view key,
                   std::shared_ptr<const storage::Body> body, std::string description);

}  // namespace tessera::server
