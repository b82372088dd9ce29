#pragma once

#include "server/cache/variant_parts.hpp"
#include "server/images/images.hpp"

// Variants as parts of their source's version. A part's description has three lines: the
// transform's key, the encoded variant, and a rendition's identity.
namespace tessera::server {

struct StoredVariant {
  std::string key;
  resize::Variant variant;
};

[[nodiscard]] std::vector<StoredVariant> list_variants(const storage::Object& object);

/// A variant, if it is in memory. Counts the hit.
[[nodiscard]] std::optional<Image> resident_variant(const Transaction& transaction,
                                                    const storage::ObjectPtr& object,
                                                    std::string_view key);

/// A variant, from either tier. Counts the hit.
[[nodiscard]] Task<std::optional<Image>> read_variant(const Transaction& transaction,
                                                      storage::ObjectPtr object, std::string key);

/// Offers a variant to the store, within `limits.variants`, and gives its bytes either way.
Image keep_variant(Transaction& transaction, const storage::ObjectPtr& object, std::string_view key,
                   std::string_view bytes, const resize::Variant& variant,
                   std::string identity = {});

}  // namespace tessera::server
