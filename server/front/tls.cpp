#include "server/front/tls.hpp"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <sys/socket.h>

#include "storage/logging.hpp"

namespace tessera::server {
namespace {

using Context = std::unique_ptr<SSL_CTX, FreeTls>;

/// For TLS 1.2: forward secrecy and authenticated encryption, as HTTP/2 requires.
constexpr const char* kCiphers = "ECDHE+AESGCM:ECDHE+CHACHA20";

/// Throws `what` with the first of OpenSSL's errors, which is the cause of the rest.
[[noreturn]] void throw_error(const std::string& what) {
  const auto code = ERR_get_error();
  ERR_clear_error();
  if (ERR_SYSTEM_ERROR(code)) {
    throw std::system_error(ERR_GET_REASON(code), std::generic_category(), what);
  }
  const char* reason = ERR_reason_error_string(code);
  throw std::runtime_error(fmt::format("{}: {}", what, reason != nullptr ? reason : "TLS error"));
}

int choose_protocol(SSL*, const unsigned char** chosen, unsigned char* chosen_size,
                    const unsigned char* offered, unsigned offered_size, void*) {
  static constexpr std::string_view kOurs = "\2h2\10http/1.1\10http/1.0";
  const int outcome = SSL_select_next_proto(const_cast<unsigned char**>(chosen), chosen_size,
                                            reinterpret_cast<const unsigned char*>(kOurs.data()),
                                            kOurs.size(), offered, offered_size);
  return outcome == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
}

Context make_context() {
  Context context(SSL_CTX_new(TLS_server_method()));
  SSL_CTX* const raw = context.get();
  if (!context || SSL_CTX_set_min_proto_version(raw, TLS1_2_VERSION) != 1 ||
      SSL_CTX_set_cipher_list(raw, kCiphers) != 1) {
    throw_error("cannot set up TLS");
  }
  SSL_CTX_set_options(raw, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(raw, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  SSL_CTX_set_read_ahead(raw, 1);
  // Tickets resume sessions with no memory and no lock.
  SSL_CTX_set_session_cache_mode(raw, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_alpn_select_cb(raw, choose_protocol, nullptr);
  // OpenSSL would otherwise ask the terminal for a passphrase.
  SSL_CTX_set_default_passwd_cb(raw, [](char*, int, int, void*) { return -1; });
  return context;
}

thread_local int send_flags = 0;

/// A socket's, but for its writes, which heed `send_flags`.
const BIO_METHOD* corkable_socket() {
  static const BIO_METHOD* const method = [] {
    const BIO_METHOD* const plain = BIO_s_socket();
    BIO_METHOD* const own = BIO_meth_new(BIO_TYPE_SOCKET, "corkable socket");
    BIO_meth_set_create(own, BIO_meth_get_create(plain));
    BIO_meth_set_destroy(own, BIO_meth_get_destroy(plain));
    BIO_meth_set_ctrl(own, BIO_meth_get_ctrl(plain));
    BIO_meth_set_read(own, BIO_meth_get_read(plain));
    BIO_meth_set_write(own, [](BIO* bio, const char* bytes, int size) {
      const auto socket = static_cast<int>(BIO_get_fd(bio, nullptr));
      const auto count = static_cast<int>(::send(socket, bytes, size, MSG_NOSIGNAL | send_flags));
      BIO_clear_retry_flags(bio);
      if (count <= 0 && BIO_sock_should_retry(count) != 0) BIO_set_retry_write(bio);
      return count;
    });
    return own;
  }();
  return method;
}

Context load(const config::KeyPair& pair) {
  const std::string certificate = pair.certificate;
  const std::string key = pair.key;
  ERR_clear_error();
  Context context = make_context();
  // A key that is loaded first is silently dropped if the certificate is not its own.
  if (SSL_CTX_use_PrivateKey_file(context.get(), key.c_str(), SSL_FILETYPE_PEM) != 1) {
    throw_error(fmt::format("cannot use {} as a PEM key with no passphrase", key));
  }
  if (SSL_CTX_use_certificate_chain_file(context.get(), certificate.c_str()) != 1) {
    throw_error(fmt::format("cannot use {} as a PEM certificate", certificate));
  }
  if (SSL_CTX_check_private_key(context.get()) != 1) {
    ERR_clear_error();
    throw std::runtime_error(fmt::format("{} is not the key of {}", key, certificate));
  }
  if (X509_cmp_current_time(X509_get0_notAfter(SSL_CTX_get0_certificate(context.get()))) < 0) {
    spdlog::warn("the certificate {} has expired", certificate);
  }
  return context;
}

}  // namespace

void FreeTls::operator()(SSL* session) const { SSL_free(session); }
void FreeTls::operator()(SSL_CTX* context) const { SSL_CTX_free(context); }

int write_tls(SSL* session, std::string_view bytes, bool more_follows) {
  send_flags = more_follows ? MSG_MORE : 0;
  const int count = SSL_write(session, bytes.data(), static_cast<int>(bytes.size()));
  send_flags = 0;
  return count;
}

Certificates::Certificates(const config::Tls& settings) {
  contexts_.push_back(load(settings.usual));
  for (const config::KeyPair& pair : settings.others) contexts_.push_back(load(pair));
  SSL_CTX_set_tlsext_servername_callback(contexts_.front().get(), on_server_name);
  SSL_CTX_set_tlsext_servername_arg(contexts_.front().get(), this);
}

TlsSession Certificates::accept(int socket) const {
  TlsSession session(SSL_new(contexts_.front().get()));
  BIO* const bio = session ? BIO_new(corkable_socket()) : nullptr;
  if (bio == nullptr) return nullptr;
  BIO_set_fd(bio, socket, BIO_NOCLOSE);
  SSL_set_bio(session.get(), bio, bio);
  SSL_set_accept_state(session.get());
  return session;
}

int Certificates::on_server_name(SSL* session, int* /*alert*/, void* self) {
  const char* name = SSL_get_servername(session, TLSEXT_NAMETYPE_host_name);
  if (name == nullptr) return SSL_TLSEXT_ERR_NOACK;
  for (const unsigned flags : {X509_CHECK_FLAG_NO_WILDCARDS, 0}) {
    for (const Context& context : static_cast<const Certificates*>(self)->contexts_) {
      if (X509_check_host(SSL_CTX_get0_certificate(context.get()), name, 0, flags, nullptr) == 1) {
        SSL_set_SSL_CTX(session, context.get());
        return SSL_TLSEXT_ERR_OK;
      }
    }
  }
  return SSL_TLSEXT_ERR_OK;
}

}  // namespace tessera::server
