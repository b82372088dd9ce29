#pragma once

#include <functional>

#include "server/origin/origins.hpp"

namespace tessera::server {

/// Whether a later response is the rest of a body that broke off.
using Fits = std::function<bool(const OriginResponse&)>;

/// Sends a request to the origins, and gives the first response that fits, if any does. It keeps
/// their route alive.
using AskAgain = std::function<Task<std::optional<OriginResponse>>(OriginRequest, Fits)>;

/// Makes the body of `response` go on with a range request when it breaks off, up to four times.
/// Only bytes with the same URL, strong validator and length are joined; else the body fails as it
/// would have. Does nothing unless `request` is a GET, and `response` a 200 or 206 with such a
/// validator.
void make_resumable(const config::Route& route, OriginRequest request, OriginResponse& response,
                    AskAgain ask_again);

}  // namespace tessera::server
